// The state of a fake NATS server: subscriptions, streams, and work queues with their consumers. It
// can restart with an older copy of any stream, as after a power cut.
import { JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";

const apiError = (code, description) =>
  new JetStreamApiError({ code: 400, err_code: code, description });

export class FakeServer {
  /** The chance of each fault, for each message. */
  faults = { loss: 0, repeat: 0, delay: 0 };
  connections = new Set();
  streams = new Map();
  /** It grows at each restart, which loses all messages in flight. */
  incarnation = 0;

  /** The fetches that wait for a message. Each returns whether it is finished. */
  #waiting = new Set();

  constructor(clock, random) {
    Object.assign(this, { clock, random });
  }

  happens(fault) {
    return this.faults[fault] > 0 && this.random.next() < this.faults[fault];
  }

  copy() {
    return new Map([...this.streams].map(([name, stream]) => [name, stream.copy()]));
  }

  restart(streams = this.streams) {
    this.streams = streams;
    this.incarnation++;
    this.#waiting.clear();
    for (const stream of streams.values()) stream.seqsById.clear();
    for (const connection of this.connections) connection.reconnect();
  }

  stream(name) {
    const stream = this.streams.get(name);
    if (!stream) throw apiError(JetStreamApiCodes.StreamNotFound, "stream not found");
    return stream;
  }

  addStream(config) {
    if (!this.streams.has(config.name)) this.streams.set(config.name, new Stream(config));
    return this.stream(config.name).info();
  }

  consumer(stream, name) {
    const consumer = this.stream(stream).consumers.get(name);
    if (!consumer) throw apiError(JetStreamApiCodes.ConsumerNotFound, "consumer not found");
    return consumer;
  }

  store(subject, data, options = {}) {
    const stream = [...this.streams.values()].find(({ config }) =>
      subject.startsWith(config.subjects[0].slice(0, -1)),
    );
    if (!stream) throw new Error("no responders");

    const seq = stream.append(subject, data, options);
    this.wake();
    return { seq };
  }

  /** Answers with what `take` gives, once it gives anything, or with undefined when time is up. */
  fetch(take, expiresMs, answer) {
    const attempt = () => {
      const taken = take();
      if (taken) answer(taken);
      return taken;
    };
    if (attempt()) return;

    this.#waiting.add(attempt);
    this.clock.after(expiresMs, () => this.#waiting.delete(attempt) && answer(undefined));
  }

  wake() {
    for (const attempt of this.#waiting) if (attempt()) this.#waiting.delete(attempt);
  }
}

class Stream {
  messages = [];
  lastSeq = 0;
  consumers = new Map();
  seqsById = new Map();
  created = new Date(Date.now()).toISOString();

  constructor(config) {
    this.config = config;
  }

  copy() {
    const { messages, lastSeq, created, consumers } = this;
    const copy = Object.assign(new Stream(this.config), { lastSeq, created });
    return Object.assign(copy, { messages: [...messages], consumers: structuredClone(consumers) });
  }

  info({ subjects_filter: subject } = {}) {
    const { messages, lastSeq, config, created } = this;
    const count = subject && messages.filter((message) => message.subject === subject).length;
    const state = {
      messages: messages.length,
      first_seq: messages[0]?.seq ?? lastSeq + 1,
      last_seq: lastSeq,
      subjects: count ? { [subject]: count } : undefined,
    };
    return { config, created, state };
  }

  append(subject, data, { msgID, expect }) {
    if (this.seqsById.has(msgID)) return this.seqsById.get(msgID);
    if (expect?.lastSubjectSequence === 0 && this.get({ last_by_subj: subject }))
      throw apiError(JetStreamApiCodes.StreamWrongLastSequence, "wrong last sequence");

    const time = new Date(Date.now());
    const text = () => Buffer.from(data).toString();
    const seq = ++this.lastSeq;
    this.messages.push({ seq, subject, data, time, string: text, json: () => JSON.parse(text()) });
    if (this.messages.length > this.config.max_msgs) this.messages.shift();
    if (msgID) this.seqsById.set(msgID, seq);
    return seq;
  }

  get({ seq, last_by_subj: subject, next_by_subj: filter }) {
    const matches = (one) => one.subject.startsWith(filter.replace(/>$/, ""));
    if (filter) return this.messages.find((one) => one.seq >= seq && matches(one)) ?? null;
    return this.messages.findLast((one) => one.seq === seq || one.subject === subject) ?? null;
  }

  remove(seq) {
    if (!this.get({ seq })) throw apiError(10057, "no message found");
    this.messages = this.messages.filter((message) => message.seq !== seq);
    return true;
  }

  /** Hands out a consumer's next job: one whose acknowledgement is overdue, or else a new one. */
  takeJob(name, now) {
    const consumer = this.consumers.get(name);
    if (!consumer) return undefined;

    const { config, pending } = consumer;
    const hasRoom = pending.size < config.max_ack_pending;
    const message = this.messages.find(
      ({ subject, seq }) =>
        subject === config.filter_subject &&
        (pending.has(seq) ? pending.get(seq).dueAt <= now : hasRoom),
    );
    if (!message) return undefined;

    const deliveryCount = (pending.get(message.seq)?.deliveryCount ?? 0) + 1;
    pending.set(message.seq, { deliveryCount, dueAt: now + config.ack_wait / 1e6 });
    return { ...message, info: { deliveryCount } };
  }

  acknowledge(name, seq, how, now) {
    const { config, pending } = this.consumers.get(name) ?? {};
    if (!pending?.has(seq)) return;

    pending.get(seq).dueAt = how === "nak" ? now : now + config.ack_wait / 1e6;
    if (how !== "ack") return;
    pending.delete(seq);
    this.remove(seq);
  }
}
