// A session's packets stay in order, whichever of them the kernel leaves to a thread.
import { expect } from "vitest";
import { test } from "../support/lab/fixture.js";
import { type Datagram, disorder, type Flow, flowsOf, untilArrived } from "../support/lab/flows.js";
import type { KindName } from "../support/lab/lines.js";
import { until } from "../support/lab/process.js";
import { Rig } from "../support/lab/rig.js";

const KINDS: KindName[] = ["pppoe", "qinq", "l2tp", "l2tp6", "pppoeTo4", "l2tpTo6"];
/** Longer than a detour lasts by the clock. */
const LONG_MS = 300;
/** After this a detour ends by itself, and a stopped daemon may count as away: docs/forwarding.md. */
const PATIENCE_MS = 2000;

/** Each takes a thread on some lines. */
const ODD: Datagram[] = [
  // Over the MTU of a line that ends here, and over the path of one that is relayed.
  { size: 1480, shape: { fragmentSize: 1000 } },
  // Within the MTU, and over the path.
  { size: 1465, fields: { fragment: 0x4000 }, shape: { fragmentSize: 1000 } },
  { family: 6, size: 200, fields: { extensions: [[60, "00 0104 00000000"]] } },
  { size: 300, shape: { fragmentSize: 128 } },
];

/** Ports and families differ, so that nothing but the session keeps them together. */
const small = (flow: Flow, count: number) =>
  Array.from({ length: count }, (_, i) => flow.next(1, { family: i % 3 ? 4 : 6, port: 5000 + i })).flat();

test.for([
  ["on", 1],
  ["on", 3],
  ["off", 3],
] as const)("with fast_path %s and data_threads %i", async ([fastPath, threads], { lab }) => {
  const setup = {
    kinds: KINDS,
    attributes: ["Framed-MTU=1470", "Framed-MTU=1470"],
    config: `set data_threads ${threads}`,
  };
  const rig = await Rig.start(lab, fastPath, setup);
  const flows = flowsOf(rig);
  const mixed = (odd: Datagram) =>
    flows.flatMap((flow) => [...small(flow, 5), ...flow.next(1, odd), ...small(flow, 10)]);

  for (const odd of ODD) {
    const before = await rig.read.kernel();
    for (let burst = 0; burst < 3; burst++) rig.send(mixed(odd));
    await untilArrived(flows);
    if (fastPath === "on")
      expect((await rig.read.kernel()).forwarded - before.forwarded).toBeGreaterThanOrEqual(5 * flows.length);
    await rig.rest(rig.lines.flat());
  }
  expect(disorder(flows)).toEqual([]);

  /** With the threads held up, what follows an odd packet must wait for them. Returns how long it all took. */
  const hold = async () => {
    const stoppedAt = performance.now();
    rig.daemon.process.signal("SIGSTOP");
    rig.send(flows.flatMap((flow) => small(flow, 3)));
    if (fastPath === "on") await untilArrived(flows);
    rig.send(ODD.flatMap(mixed));
    const heldAt = performance.now();
    const trickle = (ms: number) =>
      until("the trickle to end", () => {
        rig.send(flows.flatMap((flow) => small(flow, 1)));
        return performance.now() - heldAt > ms;
      });
    await trickle(LONG_MS);
    rig.daemon.process.signal("SIGCONT");
    await trickle(2 * LONG_MS);
    await untilArrived(flows);
    return performance.now() - stoppedAt;
  };
  // A busy machine can draw a hold out so far that packets may overtake. That shows nothing, so it is tried again.
  for (let tries = 1; (await hold()) > PATIENCE_MS && disorder(flows).length > 0 && tries < 5; tries++) {
    for (const { arrived } of flows) arrived.sort((a, b) => a - b);
    await rig.rest(rig.lines.flat());
  }
  expect(disorder(flows)).toEqual([]);
});
