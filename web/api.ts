// The coordinator's API, as hooks that stay up to date.
import { createContext } from "preact";
import { useContext, useEffect, useRef, useState } from "preact/hooks";

export type {
  FindingView as Finding,
  MonitorView as Monitor,
  RoundView as Round,
  StatusView as Status,
} from "../src/coordinator/api/views.js";

export interface Session {
  readonly key: string;
  /** Goes up whenever the coordinator has news. */
  readonly news: number;
  readonly signOut: (why?: string) => void;
}

export const SessionContext = createContext<Session>({
  key: "",
  news: 0,
  signOut: () => undefined,
});

const NEWS_MS = 1000;
const RECONNECT_MS = 2000;
const PAGE_ITEMS = 10_000;

async function ask(
  { key, signOut }: Omit<Session, "news">,
  path: string,
  options?: RequestInit,
): Promise<Response> {
  const response = await fetch(`api/v1${path}`, {
    headers: { authorization: `Bearer ${key}` },
    ...options,
  });
  if (response.status === 401) signOut("That key is not accepted.");
  if (response.ok) return response;
  throw new Error(((await response.json()) as { error: string }).error);
}

export async function getOne<T>(session: Session, path: string): Promise<T> {
  return (await (await ask(session, path)).json()) as T;
}

export async function post<T>(session: Session, path: string, body: object): Promise<T> {
  return (await (
    await ask(session, path, { method: "POST", body: JSON.stringify(body) })
  ).json()) as T;
}

/** The items of all pages. */
export async function getAll<T>(session: Session, path: string): Promise<T[]> {
  const pages: T[][] = [];
  const start = `${path}${path.includes("?") ? "&" : "?"}limit=${PAGE_ITEMS}`;
  for (let url: string | undefined = start; url;) {
    const { items, next }: { items: T[]; next?: string } = await getOne(session, url);
    pages.push(items);
    url = next && `${start}&after=${encodeURIComponent(next)}`;
  }
  return pages.flat();
}

export interface Loaded<T> {
  readonly data?: T;
  readonly error?: string;
}

/** What was there before stays until the new has come. Only one request runs at a time. */
export function useApi<T>(
  path: string,
  get: (session: Session, path: string) => Promise<T> = getOne,
): Loaded<T> {
  const session = useContext(SessionContext);
  const [loaded, setLoaded] = useState<Loaded<T>>({});
  const queue = useRef(Promise.resolve());

  useEffect(() => {
    let isWanted = true;
    queue.current = queue.current.then(async () => {
      try {
        if (isWanted) setLoaded({ data: await get(session, path) });
      } catch (error) {
        setLoaded({ error: (error as Error).message });
      }
    });
    return () => (isWanted = false);
  }, [path, session.news]);
  return loaded;
}

/** Listens to the event stream. `isLive` is undefined until that is known. */
export function useNews(session: Omit<Session, "news">): { news: number; isLive?: boolean } {
  const [news, setNews] = useState(0);
  const [isLive, setLive] = useState<boolean>();

  useEffect(() => {
    const ending = new AbortController();
    let hasNews = false;
    const timer = setInterval(() => {
      if (hasNews) setNews((count) => count + 1);
      hasNews = false;
    }, NEWS_MS);

    async function listen(): Promise<void> {
      const reader = (await ask(session, "/events", { signal: ending.signal })).body?.getReader();
      setLive(true);
      while (reader && !(await reader.read()).done) hasNews = true;
    }
    async function keepListening(): Promise<void> {
      while (!ending.signal.aborted) {
        await listen().catch(() => undefined);
        setLive(false);
        await new Promise((resolve) => setTimeout(resolve, RECONNECT_MS));
      }
    }
    void keepListening();
    return () => {
      ending.abort();
      clearInterval(timer);
    };
  }, [session.key]);
  return { news, isLive };
}
