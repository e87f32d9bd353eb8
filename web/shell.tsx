// What is around every page: the navigation, and the alarms that must not be overlooked.
import type { ComponentChildren } from "preact";
import { useContext } from "preact/hooks";
import { plural } from "../src/cli/output/numbers.js";
import { type Monitor, SessionContext, type Status, getAll, useApi } from "./api.js";
import { FindingPage } from "./pages/finding.js";
import { FindingsPage } from "./pages/findings.js";
import { MonitorsPage, troublesOf } from "./pages/monitors.js";
import { RoundsPage } from "./pages/rounds.js";
import { TimelinePage } from "./pages/timeline.js";
import { Alarm, type PageProps, TONES, Time, When } from "./parts.js";

type Page = (props: PageProps & { monitors: readonly Monitor[] }) => ComponentChildren;

const PAGES: { name: string; title: string; Content: Page; under?: string }[] = [
  { name: "findings", title: "Findings", Content: FindingsPage },
  { name: "finding", title: "A finding", Content: FindingPage, under: "findings" },
  { name: "timeline", title: "Timeline", Content: TimelinePage },
  { name: "monitors", title: "Monitors", Content: MonitorsPage },
  { name: "rounds", title: "Rounds", Content: RoundsPage },
];

const NAMES = 5;

function Welcome() {
  return (
    <section class="card">
      <h1>Add your first monitor</h1>
      <p>On the coordinator’s machine, make a join token:</p>
      <pre>widespread enroll web1 &gt; web1.token</pre>
      <p>Carry it to the machine whose logs are to be followed, and there:</p>
      <pre>widespread monitor --join-file web1.token /var/log/auth.log</pre>
    </section>
  );
}

function Troubled({ monitors, rule }: { monitors: readonly Monitor[]; rule: string }) {
  const troubled = monitors.filter((one) => troublesOf(one).length > 0);
  if (troubled.length === 0) return null;
  const names = troubled
    .slice(0, NAMES)
    .map((one) => `${one.name} (${troublesOf(one)[0].slice(0, 60)})`);
  return (
    <Alarm>
      <a href={`#/monitors/${rule}`}>
        <b>{plural(troubled.length, "monitor")} in trouble:</b>
      </a>{" "}
      {names.join(", ")}
      {troubled.length > NAMES && ", …"}
    </Alarm>
  );
}

function Summary({ rule: { key, threshold, lastRound } }: PageProps) {
  return (
    <p class="soft">
      <code>{key.join(", ")}</code> at {threshold} or more monitors.{" "}
      {lastRound && (
        <>
          The last round, at <Time at={lastRound.started} />, was{" "}
          <span class={TONES[lastRound.outcome]}>{lastRound.outcome}</span>.
        </>
      )}
    </p>
  );
}

export function Shell({ address, isLive }: { address: string; isLive?: boolean }) {
  const { signOut } = useContext(SessionContext);
  const status = useApi<Status>("/status");
  const monitors = useApi<Monitor[]>("/monitors", getAll).data ?? [];

  const [, pageName, ruleName, item] = address.split("/");
  const {
    name,
    title,
    Content,
    under = name,
  } = PAGES.find((page) => page.name === pageName) ?? PAGES[0];
  const rules = status.data?.rules ?? [];
  const rule = rules.find((one) => one.name === ruleName) ?? rules.at(0);

  return (
    <>
      <header>
        <strong>widespread</strong>
        <nav>
          {PAGES.filter((page) => !page.under).map((page) => (
            <a
              href={`#/${page.name}/${rule?.name ?? ""}`}
              aria-current={page.name === under ? "page" : undefined}
            >
              {page.title}
            </a>
          ))}
        </nav>
        <select
          aria-label="Rule"
          value={rule?.name}
          onChange={(event) => (location.hash = `/${under}/${event.currentTarget.value}`)}
        >
          {rules.map((one) => (
            <option>{one.name}</option>
          ))}
        </select>
        <button onClick={() => signOut()}>Sign out</button>
      </header>
      <main>
        {isLive === false && (
          <Alarm>The coordinator cannot be reached, so this may be out of date.</Alarm>
        )}
        <When loaded={status}>
          {({ enrolled, problems }) =>
            enrolled === 0 || !rule ? (
              <Welcome />
            ) : (
              <>
                {problems.map((problem) => (
                  <Alarm>{problem}</Alarm>
                ))}
                <Troubled monitors={monitors} rule={rule.name} />
                <h1>{title}</h1>
                <Summary rule={rule} />
                <Content key={rule.name} rule={rule} item={item} monitors={monitors} />
              </>
            )
          }
        </When>
      </main>
    </>
  );
}
