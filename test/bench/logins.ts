// A town coming back after an outage: everybody dials at once, and dials again after a failure.
import { dial } from "../support/lab/sim.js";
import { CARRIERS, LOGIN_SERVERS, NAMES } from "./choices.js";
import { busyUs } from "./meters.js";
import { withRigs } from "./servers.js";
import { Figures, inTurn, judge, show } from "./tables.js";

const COUNT = 10_000;

export async function logins() {
  const seconds = new Figures("10,000 dial at once, seconds until all are up");
  const cost = new Figures("µs of the server's processor time a login");
  const dropped = new Figures("Sessions that came up and were then dropped");
  for (const carrier of inTurn(CARRIERS)) {
    for (const server of LOGIN_SERVERS) {
      await withRigs([server], {}, async ([{ lab, pid }]) => {
        const before = busyUs(pid);
        const report = await dial(
          lab,
          carrier,
          "--count",
          `${COUNT}`,
          "--attempts",
          "10",
          "--timeout",
          "60",
          "--leave",
        );
        if (report.up < COUNT) throw new Error(`only ${report.up} came up: ${JSON.stringify(report.failures)}`);
        const us = (busyUs(pid) - before) / COUNT;
        seconds.add(NAMES[carrier], server, report.seconds);
        cost.add(NAMES[carrier], server, us);
        dropped.add(NAMES[carrier], server, report.failed);
        console.error(`  ${NAMES[carrier]}, ${server}: ${show(report.seconds)} s, ${show(us)} µs a login`);
      });
    }
  }
  for (const figures of [seconds, cost, dropped]) figures.print({ fast: "Ours" });
  for (const row of seconds.rows.keys()) {
    judge(`10,000 dial at once by ${row}: our time to l2tpns's`, seconds.ratio(row, "fast", "l2tpns"), { most: 0.25 });
    const worst = Math.max(...(dropped.rows.get(row)?.fast ?? [Number.NaN]));
    judge(`10,000 dial at once by ${row}: dropped by us`, worst, { most: 0 });
  }
}
