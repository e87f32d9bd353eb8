// The part of the NATS client that nodes use, on a `FakeServer`. Each direction of a connection keeps
// its order, as TCP does, but may lose, repeat or delay any message.
const TIMEOUT_MS = 2500;
const READ_MS = 10_000;

export class FakeConnection {
  info = { max_payload: 2 ** 20 };
  handlers = new Map();

  #isClosed = false;
  #arrivals = { up: 0, down: 0 };
  #onStatus;

  constructor(server) {
    Object.assign(this, { server, clock: server.clock, process: server.clock.process });
    server.connections.add(this);
  }

  isClosed() {
    return this.#isClosed;
  }

  async close() {
    this.#isClosed = true;
    this.server.connections.delete(this);
  }

  flush() {
    return this.call(() => undefined);
  }

  async *status() {
    for (;;) yield await new Promise((resolve) => (this.#onStatus = resolve));
  }

  reconnect() {
    this.clock.after(1, () => this.#onStatus?.({ type: "reconnect" }), this.process);
  }

  subscribe(subject, { callback }) {
    this.handlers.set(subject, callback);
    return { isClosed: () => false };
  }

  publish(subject, payload) {
    const data = Buffer.from(payload);
    const message = { data, json: () => JSON.parse(data) };
    this.send("up", () => {
      for (const other of this.server.connections)
        if (other.handlers.has(subject))
          other.send("down", () => other.handlers.get(subject)(null, message));
    });
  }

  send(direction, deliver, mayRepeat = true) {
    const { server, clock } = this;
    if (this.#isClosed || clock.now < this.process.cutUntil || server.happens("loss")) return;

    const delayMs = 1 + server.random.below(server.happens("delay") ? 3000 : 8);
    const at = (this.#arrivals[direction] = Math.max(
      this.#arrivals[direction],
      clock.now + delayMs,
    ));
    const { incarnation } = server;
    const arrive = () => incarnation === server.incarnation && deliver();
    const receiver = direction === "up" ? server : this.process;
    clock.after(at - clock.now, arrive, receiver);
    if (mayRepeat && server.happens("repeat")) clock.after(at - clock.now, arrive, receiver);
  }

  /** Runs `work` at the server, and resolves with its result. */
  call(work, mayRepeat = false) {
    return this.#request((answer) => answer(work()), TIMEOUT_MS, mayRepeat);
  }

  fetch(take, expiresMs) {
    const work = (answer) => this.server.fetch(take, expiresMs, answer);
    return this.#request(work, expiresMs + TIMEOUT_MS, false);
  }

  #request(work, timeoutMs, mayRepeat) {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error("timeout")), timeoutMs);
      const reply = (settle) => (value) =>
        this.send("down", () => {
          clearTimeout(timer);
          settle(value);
        });
      const serve = () => {
        try {
          work(reply(resolve));
        } catch (error) {
          reply(reject)(error);
        }
      };
      this.send("up", serve, mayRepeat);
    });
  }
}

export function fakeManager(connection) {
  const { server } = connection;
  const remote =
    (work) =>
    (...args) =>
      connection.call(() => work(...args));
  return {
    streams: {
      info: remote((name, options) => server.stream(name).info(options)),
      add: remote((config) => server.addStream(config)),
      delete: remote((name) => server.streams.delete(server.stream(name).config.name)),
      getMessage: remote((name, query) => server.stream(name).get(query)),
      deleteMessage: remote((name, seq) => server.stream(name).remove(seq)),
    },
    consumers: {
      add: remote((stream, config) => {
        const { consumers } = server.stream(stream);
        const name = config.durable_name;
        if (!consumers.has(name)) consumers.set(name, { config, pending: new Map() });
        return { stream, name };
      }),
    },
  };
}

export function fakeJetStream(connection) {
  const { server } = connection;
  return {
    connection,
    publish: (subject, data = new Uint8Array(0), options = {}) =>
      connection.call(() => server.store(subject, data, options), true),
    consumers: {
      getConsumerFromInfo: ({ stream, name }) => workConsumer(connection, stream, name),
      async get(stream, name) {
        const isDurable = typeof name === "string";
        await connection.call(() =>
          isDurable ? server.consumer(stream, name) : server.stream(stream),
        );
        return (isDurable ? workConsumer : orderedConsumer)(connection, stream, name);
      },
    },
  };
}

export class FakeKvm {
  constructor(client) {
    this.client = client;
  }

  async create(bucket) {
    const config = { name: `KV_${bucket}`, subjects: [`$KV.${bucket}.>`] };
    await fakeManager(this.client.connection).streams.add(config);
    return this.open(bucket);
  }

  async open(bucket) {
    const { streams } = fakeManager(this.client.connection);
    const mustBeFirst = { expect: { lastSubjectSequence: 0 } };
    return {
      create: (key, value) => this.client.publish(`$KV.${bucket}.${key}`, value, mustBeFirst),
      get: (key) => streams.getMessage(`KV_${bucket}`, { last_by_subj: `$KV.${bucket}.${key}` }),
    };
  }
}

/** Yields the messages of each batch that `next` resolves with, until it gives none or is stopped. */
function messagesOf(next) {
  let isStopped = false;
  let interrupt;
  return {
    stop(error) {
      isStopped = true;
      interrupt?.(error);
    },
    async *[Symbol.asyncIterator]() {
      while (!isStopped) {
        const batch = await new Promise((resolve, reject) => {
          interrupt = (error) => (error ? reject(error) : resolve(undefined));
          next().then(resolve, reject);
        });
        if (!batch) return;
        yield* batch;
      }
    },
  };
}

function workConsumer(connection, stream, name) {
  const { server, clock } = connection;
  const acknowledge = (seq, how) => () =>
    connection.send("up", () => {
      server.streams.get(stream)?.acknowledge(name, seq, how, clock.now);
      server.wake();
    });
  const next = async (expiresMs) => {
    const take = () => server.streams.get(stream)?.takeJob(name, clock.now);
    const job = await connection.fetch(take, expiresMs);
    if (!job) {
      server.consumer(stream, name);
      return undefined;
    }
    const [ack, nak, working] = ["ack", "nak", "working"].map((how) => acknowledge(job.seq, how));
    return [{ ...job, ack, nak, working }];
  };
  return { fetch: async ({ expires }) => messagesOf(() => next(expires)) };
}

/** Like the real one, it asks again after a loss, and reports nothing if the stream has changed. */
function orderedConsumer(connection, stream, { opt_start_seq: start = 1 } = {}) {
  const { server } = connection;
  let last = start - 1;
  const next = async () => {
    // The server moves a start that lies beyond the stream's end back to that end.
    let after = last;
    const take = () => {
      const { messages = [], lastSeq = after } = server.streams.get(stream) ?? {};
      after = Math.min(after, lastSeq);
      return messages.at(-1)?.seq > after && messages.filter(({ seq }) => seq > after);
    };
    const batch = (await connection.fetch(take, READ_MS).catch(() => undefined)) ?? [];
    // A consumer does not outlive its server or its stream, so the client makes another.
    const info = { consumer: `${server.incarnation} ${server.streams.get(stream)?.created}` };
    last = batch.at(-1)?.seq ?? last;
    const messages = batch.map((message) => ({ ...message, info }));
    return server.happens("repeat") ? [...messages, ...messages] : messages;
  };
  return { consume: async () => messagesOf(next) };
}
