// What a running daemon holds, of each thing that could leak.
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Database } from "../../src/state/local/database.js";
import { STORE_FILE } from "../../src/state/local/files.js";
import type { Daemon } from "../support/lab/daemon.js";
import type { Lab } from "../support/lab/lab.js";
import { mapEntries } from "./kernel-maps.js";

/** The daemon's Node must be given these. */
export const PROBE_FLAGS = ["--expose-gc", "--require", fileURLToPath(new URL("probe.cjs", import.meta.url))];

export type Reading = Awaited<ReturnType<typeof takeReading>>;

export const sum = (counts: Record<string, number>) => Object.values(counts).reduce((a, b) => a + b, 0);

export async function takeReading(lab: Lab, daemon: Daemon) {
  const { pid } = daemon.process;
  const { sessions } = await daemon.status();
  const from = daemon.log.length;
  daemon.process.signal("SIGUSR2");
  const memory = JSON.parse((await daemon.waitFor(/Memory: (\{.*\})/, from))[1]);
  const routes = await lab.lns.sh("ip route show proto 42; ip -6 route show proto 42");
  const file = join(daemon.stateDir, STORE_FILE);
  const store = new Database(file, "read");
  const names = [...store.range()].map(([name]) => name).filter((name) => name !== "format" && name !== "server/self");
  await store.close();
  const sticky = names.filter((name) => name.startsWith("sticky/")).length;
  return {
    sessions,
    // V8 goes on compiling for hours, as code that seldom runs comes to have run often. That shows as resident memory.
    heap: memory.heapUsed - memory.code,
    code: memory.code,
    buffers: memory.arrayBuffers,
    // The young generation is empty by now. V8 sizes it by how busy the last seconds were, between 1 and 32 MiB.
    resident: memory.rss - memory.young,
    young: memory.young,
    descriptors: readdirSync(`/proc/${pid}/fd`).length,
    routes: routes.split("\n").length - 1,
    entries: mapEntries(pid),
    storeBytes: statSync(file).size,
    records: names.length - sticky,
    sticky,
  };
}

export const mib = (bytes: number) => `${(bytes / 2 ** 20).toFixed(2)} MiB`;

export const describeReading = (reading: Reading) =>
  [
    `${reading.sessions} sessions`,
    `heap ${mib(reading.heap)} and ${mib(reading.code)} of code`,
    `resident ${mib(reading.resident)} and ${mib(reading.young)} for young objects`,
    `${reading.descriptors} descriptors`,
    `${reading.routes} routes`,
    `${sum(reading.entries)} map entries`,
    `store ${mib(reading.storeBytes)} with ${reading.records + reading.sticky} records`,
  ].join(", ");
