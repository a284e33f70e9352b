import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ABNORMAL } from "../../../src/admin/metrics/disconnects.js";
import { labelValue, scrape } from "../../../src/admin/metrics/exposition.js";
import { Monitor } from "../../../src/admin/metrics/monitor.js";
import { statusCommand, statusOf } from "../../../src/admin/metrics/status.js";
import { MAX_WARNINGS, Warnings } from "../../../src/admin/metrics/warnings.js";
import { TrafficCounters } from "../../../src/forward/traffic.js";
import { seriesIn } from "../../support/metrics.js";
import { MemoryLog } from "../../support/simulated.js";
import { lnsPairs } from "../../support/world/radius-server.js";
import { RemoteLns } from "../../support/world/remote-lns.js";
import { World } from "../../support/world/world.js";

function watch(world: World) {
  const { control, clock, log, drops } = world;
  const monitor = new Monitor({
    ...{ ...control, clock, log, drops, kernel: world.table.kernel, traffic: new TrafficCounters(world.memory) },
    ...{ store: { status: () => ({}) }, fastPath: {}, bgp: { neighbours: [] } },
    cluster: () => undefined,
    following: () => false,
    settings: () => control.configuration.settings,
    wallMs: () => clock.now(),
  });
  return {
    monitor,
    series: async () => seriesIn(await scrape(monitor)),
    /** What has been logged of warnings, by the end of so many more milliseconds. */
    async said(ms = 1000) {
      await world.pass(ms);
      return log.lines.splice(0).filter((line) => line.startsWith("Warning"));
    },
  };
}

async function dialMany(from: Pick<World, "dial">, count: number, name = "u", options = {}) {
  const all = [];
  for (let i = 0; i < count; i++) all.push(await from.dial(`${name}${i}`, options));
  return all;
}

const lose = (world: World, lines: { sid: number }[]) => {
  for (const { sid } of lines) world.control.sessions.get(sid).drop("echoTimeout");
};

describe("the metrics", () => {
  test("follow sessions through every state, and through a restart", async () => {
    const world = new World();
    const before = watch(world);
    const lac = await world.lac().connect();
    world.radius.reject("wrong");
    const [leaving] = await dialMany(world, 3);
    await dialMany(lac, 2, "l");
    await lac.dial("wrong");
    const mute = await world.dial("mute", { silent: true });
    await world.dial("slow", { silent: true });
    await leaving.terminate();
    world.control.sessions.get(mute.sid).end("administrator");
    world.control.sessions.drain.start(0);
    await lac.request();
    await world.pppoeClient().discover();
    world.drops.count("malformed");
    const terminating = [...world.control.sessions.all()].filter(({ state }) => state.ending && state.link.portId);
    expect(terminating.length).toBeGreaterThan(0);
    expect(await before.series()).toMatchObject({
      'l2tpns_sessions{carrier="pppoe",state="established"}': 2,
      'l2tpns_sessions{carrier="pppoe",state="pending"}': 1,
      'l2tpns_sessions{carrier="pppoe",state="terminating"}': terminating.length,
      'l2tpns_sessions{carrier="l2tp",state="established"}': 2,
      'l2tpns_logins_total{carrier="pppoe"}': 3,
      'l2tpns_login_failures_total{carrier="l2tp",reason="loginRejected"}': 1,
      'l2tpns_login_failures_total{carrier="pppoe",reason="administrator"}': 1,
      'l2tpns_session_endings_total{carrier="pppoe",reason="userRequest"}': 1,
      'l2tpns_session_endings_total{carrier="pppoe",reason="echoTimeout"}': 0,
      'l2tpns_calls_refused_total{carrier="l2tp",reason="drained"}': 1,
      'l2tpns_radius_requests_total{server="primary_radius",use="auth"}': 6,
      'l2tpns_radius_reply_duration_seconds_count{server="primary_radius",use="auth"}': 5,
      'l2tpns_pppoe_refusals_total{interface="access0",reason="busy"}': 1,
      'l2tpns_dropped_packets_total{reason="malformed",path="main"}': 1,
      l2tpns_draining: 1,
    });

    await world.stop();
    await world.start();
    expect(await watch(world).series()).toMatchObject({
      'l2tpns_sessions{carrier="pppoe",state="established"}': 2,
      'l2tpns_sessions{carrier="pppoe",state="pending"}': 0,
      'l2tpns_sessions{carrier="l2tp",state="established"}': 2,
      'l2tpns_pppoe_sessions{interface="access0"}': 2,
      'l2tpns_tunnels{state="established"}': 1,
      'l2tpns_pool_used{pool="default",family="ipv4"}': 4,
      'l2tpns_logins_total{carrier="pppoe"}': 0,
    });
  });

  test("are read with no look at any session or tunnel", async () => {
    const world = new World();
    const { series } = watch(world);
    const lines = [await world.dial("alice"), await (await world.lac().connect()).dial("bob")];
    const { sessions, lns } = world.control;
    for (const each of [...lines.map(({ sid }) => sessions.get(sid)), ...lns.inOrder()]) {
      for (const name of Object.keys(each)) {
        Object.defineProperty(each, name, { get: () => expect.unreachable(`a scrape has read its ${name}`) });
      }
    }
    expect(await series()).toMatchObject({
      'l2tpns_sessions{carrier="l2tp",state="established"}': 1,
      'l2tpns_pppoe_sessions{interface="access0"}': 1,
      'l2tpns_tunnels{state="established"}': 1,
    });
  });

  test("time a reply from the first transmission, and count what waits in the spool", async () => {
    const world = new World();
    const { series } = watch(world);
    await world.dial("quick");
    world.radius.down = true;
    await world.dial("late");
    world.radius.down = false;
    await world.pass(3100);
    world.radius.down = true;
    world.control.shutDown();
    await world.pass(2100);
    const reply = (le: string) =>
      `l2tpns_radius_reply_duration_seconds_bucket{server="primary_radius",use="auth",le="${le}"}`;
    expect(await series()).toMatchObject({
      ...{ [reply("0.001")]: 1, [reply("2.5")]: 1, [reply("5")]: 2, [reply("+Inf")]: 2 },
      'l2tpns_login_duration_seconds_bucket{carrier="pppoe",le="2.5"}': 1,
      'l2tpns_login_duration_seconds_sum{carrier="pppoe"}': expect.closeTo(3, 0),
      l2tpns_spool_records: 2,
      l2tpns_spool_oldest_seconds: 2,
      l2tpns_spool_delivered_total: 2,
    });
  });

  test("have label values that are quoted, short, and apart", () => {
    expect(labelValue('a"b\\c\nd é')).toBe('a\\"b\\\\c\\\\u{a}d é');
    fc.assert(
      fc.property(fc.string({ unit: "binary", maxLength: 200, size: "max" }), (text) => {
        expect(labelValue(text)).toMatch(/^(?:[^"\\\p{Cc}\p{Cs}]|\\["\\]){0,128}$/u);
        expect(labelValue(`${text}a`)).not.toBe(labelValue(`${text}b`));
      }),
    );
  });
});

test("status keeps an hour of readings, and gives them only when asked", async () => {
  const world = new World({ config: "set idle_echo_timeout 0" });
  const { monitor } = watch(world);
  const { json } = statusCommand({ monitor });
  await world.pass(1000);
  await world.dial("alice");
  await world.pass(5000);
  expect(json.data({}).history).toBeUndefined();
  expect(json.data({ history: true }).history).toMatchObject([{ sessions: 0 }, { sessions: 1, logins: 1 }]);
  world.control.shutDown();
  await world.settle();
  world.clock.pass(3_700_000);
  const times = json.data({ history: true }).history.map(({ at }) => Date.parse(at));
  expect([times.length, times.at(-1) - times[0]]).toEqual([720, 3_595_000]);
});

describe("a warning", () => {
  test("of a pool rises once at its threshold, does not flicker, and clears once", async () => {
    const world = new World({ pool: "10.0.0.32/27", config: "set warn_pool_percent 75" });
    const { said, series } = watch(world);
    const lines = await dialMany(world, 23);
    expect(await said()).toEqual([]);
    const last = await world.dial("last");
    expect(await said(3000)).toEqual([
      "Warning: IPv4 pool default is nearly empty, with 8 of 32 addresses free; add to it, and reload",
    ]);
    await last.hangUp();
    expect(await said()).toEqual([]);
    expect(await series()).toMatchObject({ 'l2tpns_warning{kind="pool",subject="IPv4 pool default"}': 1 });
    await lines[0].hangUp();
    expect(await said(3000)).toEqual(["Warning cleared after 4 s: free addresses in IPv4 pool default"]);
    expect(await series()).toMatchObject({
      'l2tpns_warnings{kind="pool"}': 0,
      'l2tpns_warnings_raised_total{kind="pool"}': 1,
    });
  });

  test("of an IPv6 pool follows its renaming, and 0 turns it off", async () => {
    const config = (name: string) => `ipv6 local pool ${name} 2001:db8:100::/55 56\nset ipv6_delegation_pool ${name}\n`;
    const world = new World({ config: config("old") });
    const { said, monitor } = watch(world);
    const lines = await dialMany(world, 2, "u", { ipv6: true });
    expect(await said()).toEqual([expect.stringContaining("IPv6 pool old is empty, with 0 of 2 prefixes free")]);
    await world.reload({ config: config("new") });
    expect(await said()).toEqual([
      expect.stringMatching(/^Warning: IPv6 pool new/),
      expect.stringMatching(/cleared.* old$/),
    ]);
    await world.reload({ config: `${config("new")}set warn_pool_percent 0` });
    expect(await said()).toEqual([expect.stringMatching(/cleared.* new$/)]);
    await lines[0].hangUp();
    expect(statusOf(monitor).pools).toContainEqual({ name: "new", family: "ipv6", size: 2, used: 1 });
  });

  test("of RADIUS needs five slow replies, outlasts the server's silence, and clears with quick ones", async () => {
    const world = new World({ config: "set radius_accounting no\nset warn_window 30" });
    const { said, monitor } = watch(world);
    const dialSlowly = async (count: number, name: string) => {
      world.radius.down = true;
      await dialMany(world, count, name);
      world.radius.down = false;
      return (await said(4100)).join("\n");
    };
    expect(await dialSlowly(4, "a")).toBe("");
    expect(await dialSlowly(1, "b")).toMatch(
      /^Warning: RADIUS server primary_radius \(auth\) at 192.0.2.200:1812 is slow, at 30\d\d ms on average over 5 replies in 30 s; .*$/,
    );
    world.radius.down = true;
    await world.dial("unanswered");
    expect(await said(31_000)).toEqual([]);
    expect(statusOf(monitor).warnings[0].text).toContain("was slow, and now is not answering");
    world.radius.down = false;
    await world.dial("quick");
    expect(await said()).toEqual([expect.stringMatching(/cleared.*RADIUS server primary_radius \(auth\)$/)]);
    await world.reload({ config: "set radius_accounting no\nset warn_radius_latency 0" });
    expect(await dialSlowly(6, "c")).toBe("");
  });

  test("of disconnects rises at the share, takes no notice of hang-ups, and clears with the window", async () => {
    const world = new World({ config: "set warn_disconnect_percent 50\nset warn_window 10" });
    const { said } = watch(world);
    const lines = await dialMany(world, 36);
    for (const line of lines.splice(24)) await line.hangUp();
    lose(world, lines.slice(0, 11));
    expect(await said()).toEqual([]);
    lose(world, [lines[11]]);
    expect(await said(8000)).toEqual([
      "Warning: 12 abnormal disconnects in 10 s on interface access0, which had 24 connected; the latest: No response to LCP echo",
    ]);
    expect(await said(2000)).toEqual(["Warning cleared after 8 s: disconnects on interface access0"]);
    await world.pass(2000);
    lose(world, lines.slice(12, 21));
    expect(await said(), "nine are too few for a share").toEqual([]);
  });

  test("of disconnects rises at the count for each tunnel apart, and never for one subscriber's own", async () => {
    const settings = (count: number) => `set warn_disconnect_count ${count}\nset warn_disconnect_percent 0`;
    const world = new World({ config: settings(3) });
    const { said, series } = watch(world);
    const [bad, good, own] = [world.lac(), world.lac(), world.lac()];
    await bad.connect({ hostName: 'la"c\n' });
    for (const lac of [good, own]) await lac.connect();
    lose(world, await dialMany(bad, 3, "b"));
    lose(world, await dialMany(good, 2, "g"));
    for (const name of "wxyz") lose(world, [await own.dial(name)]);
    expect(await said()).toEqual([
      expect.stringContaining(`3 abnormal disconnects in 300 s on tunnel ${bad.serverId} from `),
    ]);
    expect(Object.keys(await series()).filter((name) => name.startsWith("l2tpns_warning{"))).toEqual([
      expect.stringContaining('(la\\"c\\\\x0a)"}'),
    ]);
    await world.reload({ config: settings(0) });
    expect(await said()).toEqual([expect.stringContaining("cleared")]);
  });

  test("of disconnects names the tunnel to an LNS that has gone", async () => {
    const world = new World({ config: "set warn_disconnect_count 3\nset l2tp_hello_interval 1\nset l2tp_retries 1" });
    const { said } = watch(world);
    const far = new RemoteLns(world.network, "203.0.113.1");
    for (const i of [0, 1, 2]) world.radius.accept(`u${i}`, lnsPairs(1, "203.0.113.1"));
    await dialMany(world, 3);
    far.silent = true;
    expect((await said(8000)).join("\n")).toMatch(
      /on tunnel \d+ to 203\.0\.113\.1, which had 3 connected; the latest: Tunnel lost/,
    );
  });

  test("waits its turn when too many of its kind are in force", () => {
    const log = new MemoryLog();
    const warnings = new Warnings(log);
    const findings = Array.from({ length: MAX_WARNINGS + 1 }, (_, i) => ({
      subject: `${i}`,
      raises: true,
      text: `${i}`,
    }));
    warnings.update("disconnects", findings, 0);
    expect(log.lines).toHaveLength(MAX_WARNINGS);
    for (const at of [1000, 2000]) warnings.update("disconnects", findings.slice(-1), at);
    expect(warnings.all()).toMatchObject([{ subject: `${MAX_WARNINGS}` }]);
  });

  test("of disconnects counts the endings that the manual lists", () => {
    const page = readFileSync(new URL("../../../docs/monitoring.md", import.meta.url), "utf8");
    const listed = /^- Abnormal.*?^- /ms.exec(page)[0].match(/(?<=`)\w+(?=`)/g);
    expect(new Set(listed)).toEqual(ABNORMAL);
  });
});
