// A monitor's end of a real link, which a test drives message by message.
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { readToken } from "../../src/fleet/join-token.js";
import { BLOCKS_HEADER, EVIDENCE_HEADER, SUBPROTOCOL } from "../../src/fleet/messages.js";
import { RpcServer, isRpcMessage } from "../../src/platform/rpc.js";

const PART_REPORTS = 4;

/**
 * It leaves every round, and keeps the last whole lists that it was sent. With `answer`, it says
 * that it shares evidence, and gives that function each question.
 */
export async function fakeMonitor(token, { url, answer } = {}) {
  const { urls, credential } = readToken(token);
  const socket = new WebSocket(url ?? urls[0], SUBPROTOCOL, {
    rejectUnauthorized: false,
    headers: {
      authorization: `Bearer ${credential}`,
      [BLOCKS_HEADER]: "true",
      [EVIDENCE_HEADER]: String(answer !== undefined),
    },
  });
  onTestFinished(() => socket.terminate());

  const send = (message) => socket.send(JSON.stringify(message));
  const monitor = {
    socket,
    send,
    exemptions: undefined,
    shared: undefined,
    report(logins) {
      for (let offset = 0; offset === 0 || offset < logins.length; offset += PART_REPORTS) {
        const end = offset + PART_REPORTS;
        send({
          type: "logins",
          offset,
          more: end < logins.length,
          logins: logins.slice(offset, end),
        });
      }
    },
  };

  const calls = new RpcServer(
    (message) => socket.send(message),
    async (question) => Buffer.from(await answer(String(question))),
  );
  const parts = [];
  socket.on("error", () => {});
  socket.on("message", (data, isBinary) => {
    if (isBinary) return void (isRpcMessage(data) && calls.receive(data));

    const { type, round, more, exemptions, bans } = JSON.parse(data);
    if (type === "round") send({ type: "leave", round, reason: "it is a fake" });
    if (type !== "exemptions" && type !== "shared") return;
    parts.push(...(exemptions ?? bans));
    if (!more) monitor[type] = parts.splice(0);
  });
  await once(socket, "open");
  return monitor;
}

export const loginReport = (kind, address, more) => ({
  ...{ kind, address, rules: ["r"], ageMs: 0, leftMs: 3_600_000 },
  ...more,
});
