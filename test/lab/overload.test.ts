// Overload sheds new work, not old. Each load goes on until those who are connected have been served many times over.
import { join } from "node:path";
import { expect } from "vitest";
import { bystanders, connect, link } from "../support/lab/bystanders.js";
import { startDaemon } from "../support/lab/daemon.js";
import { test } from "../support/lab/fixture.js";
import { startFreeRadius, USE_RADIUS } from "../support/lab/freeradius.js";
import { type Host, ROOT } from "../support/lab/lab.js";
import { until } from "../support/lab/process.js";
import { CARRIERS, dial } from "../support/lab/sim.js";
import { bytes, udp } from "../support/packets.js";

const ECHOES = 30;
const ENDINGS = /(Shutting down session|Tunnel with .* ended).*/g;
const NOBODY = "02:00:00:00:99:99";
const SINK = "198.51.100.99";

async function flood(host: Host, device: string, frames: Buffer[]) {
  const script = join(ROOT, "test/support/lab/flood.mjs");
  const generator = host.start([process.execPath, script, device, ...frames.map((frame) => frame.toString("hex"))]);
  await generator.waitFor(/flooding/);
  return generator;
}

test("while RADIUS stalls a storm is capped, the connected are served, and all who were admitted finish", async ({
  lab,
}) => {
  // The socket of a stopped FreeRADIUS holds 256 requests, and no second try is made in time.
  const [cap, callers] = [200, 400];
  const config = `${USE_RADIUS}\nset debug 2\nset max_pending_logins ${cap}\nset radius_timeout 60`;
  const [radius, daemon] = await Promise.all([
    startFreeRadius(lab, 'DEFAULT Cleartext-Password := "test"', { logLogins: false }),
    startDaemon(lab, { config, subscribers: "" }),
  ]);
  const served = await bystanders(lab);
  const socketsAndDevices = () => lab.lns.sh("ss -Huan | wc -l; ip -br link | wc -l");
  const before = await socketsAndDevices();
  radius.server.signal("SIGSTOP");
  const flags = ["--count", `${callers}`, "--attempts", "100", "--timeout", "100", "--leave"];
  const storm = Promise.all(CARRIERS.map((carrier) => dial(lab, carrier, "-u", `${carrier}{n}`, ...flags)));
  await daemon.untilCount("pending", cap);
  await until("calls to be turned away", async () => (await daemon.status()).busy > 0);
  for (let i = 0; i < ECHOES; i++) await served();
  expect((await daemon.status()).pending).toBe(cap);
  expect(await socketsAndDevices()).toBe(before);

  radius.server.signal("SIGCONT");
  let over = false;
  void storm.finally(() => (over = true)).catch(() => {});
  while (!over) await served();
  expect((await storm).map(({ up }) => up)).toEqual([callers, callers]);
  expect(await socketsAndDevices()).toBe(before);
  expect(daemon.log.match(ENDINGS)).toBeNull();
});

test("PADIs beyond what can be answered are shed, and cost no keepalive", async ({ lab }) => {
  const daemon = await startDaemon(lab, { config: "set debug 2" });
  const served = await bystanders(lab);
  const padi = bytes("ffffffffffff", NOBODY, "8863 1109", 0, 4, "0101 0000");
  // Queued while it is stopped, so that they outnumber its queue however fast this machine is.
  daemon.process.signal("SIGSTOP");
  const generator = await flood(lab.access, "acc0", [padi]);
  await until("a backlog", async () => (await link(lab.lns, "eth1")).stats64.rx.packets > 40_000);
  daemon.process.signal("SIGCONT");
  await until("PADIs to be shed", async () => (await daemon.status()).busy > 0);
  for (let i = 0; i < ECHOES; i++) await served();
  await generator.kill();
  expect((await dial(lab, "pppoe")).up).toBe(1);
  expect(daemon.log).not.toMatch(/Shutting down session.*bystander/);
});

test.for(["on", "off"])("with fast_path %s, a flood each way costs no keepalive or session", async (path, { lab }) => {
  const daemon = await startDaemon(lab, { config: `set debug 2\nset fast_path ${path}` });
  const [served, floods] = await Promise.all([bystanders(lab), connect(lab, "flooder", 40002, NOBODY)]);
  await lab.lns.sh(`ip neighbour replace ${SINK} lladdr ${NOBODY} dev eth0`);
  const packet = (from: string, to: string) => udp(from, 9, to, 9, Buffer.alloc(36));
  const { address: server } = await link(lab.lns, "eth0");
  const up = floods.map(({ address, wrap }) => wrap(bytes("0021", packet(address, SINK))));
  const down = bytes(server, NOBODY, "0800", packet(SINK, floods[0].address));
  await Promise.all([flood(lab.access, "acc0", up), flood(lab.core, "core0", [down])]);

  const delivered = async (device: string) => (await link(lab.lns, device)).stats64.tx.packets > 100_000;
  // The fast path has no queue to fill: it does its work in the time of whoever sends.
  const overflowed = async () => path === "on" || (await link(lab.lns, "tun0")).stats64.tx.dropped > 0;
  await until("overload", async () => (await delivered("eth0")) && (await delivered("eth1")) && overflowed());
  for (let i = 0; i < ECHOES; i++) await served();
  expect(await daemon.status()).toMatchObject({ sessions: 4, tunnels: 2 });
});
