// The dashboard's entry: signing in, and following the address.
import { render } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type Session, SessionContext, useNews } from "./api.js";
import { Alarm } from "./parts.js";
import { Shell } from "./shell.js";

/** A link may carry a key after its `#`, which no server sees. It is taken out of the history. */
function keyAtHand(): string | null {
  const given = /^#key=([\w-]+)$/.exec(location.hash)?.[1];
  if (given) {
    sessionStorage.setItem("key", given);
    history.replaceState(null, "", location.pathname);
  }
  return sessionStorage.getItem("key");
}

function SignIn({ refusal, onKey }: { refusal?: string; onKey: (key: string) => void }) {
  const [key, setKey] = useState("");
  const submit = (event: Event): void => {
    event.preventDefault();
    onKey(key.trim());
  };
  return (
    <main>
      <form class="card sign-in" onSubmit={submit}>
        <h1>widespread</h1>
        {refusal && <Alarm>{refusal}</Alarm>}
        <label for="key">Key</label>
        <input
          id="key"
          type="password"
          autocomplete="current-password"
          required
          autofocus
          pattern="\s*[\w\-]+\s*"
          value={key}
          onInput={(event) => setKey(event.currentTarget.value)}
        />
        <button>Sign in</button>
        <p class="soft">
          Make one on the coordinator’s machine: <code>widespread enroll NAME --reader</code>
        </p>
      </form>
    </main>
  );
}

function SignedIn({ session, address }: { session: Omit<Session, "news">; address: string }) {
  const { news, isLive } = useNews(session);
  return (
    <SessionContext.Provider value={{ ...session, news }}>
      <Shell address={address} isLive={isLive} />
    </SessionContext.Provider>
  );
}

function App() {
  const [key, setKey] = useState(keyAtHand);
  const [refusal, setRefusal] = useState<string>();
  const [address, setAddress] = useState(location.hash);
  useEffect(() => {
    addEventListener("hashchange", () => {
      setKey(keyAtHand());
      setAddress(location.hash);
    });
  }, []);

  const signIn = (given: string): void => {
    sessionStorage.setItem("key", given);
    setKey(given);
  };
  const signOut = (why?: string): void => {
    sessionStorage.removeItem("key");
    setKey(null);
    setRefusal(why);
  };
  return key === null ? (
    <SignIn refusal={refusal} onKey={signIn} />
  ) : (
    <SignedIn session={{ key, signOut }} address={address} />
  );
}

render(<App />, document.body);
