import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { TOLD_PER_SECOND } from "../../../src/access/pppoe-refusals.js";
import { whyCommands } from "../../../src/admin/commands/why.js";
import { call } from "../../../src/admin/json/call.js";
import { VARIABLE_NAMES } from "../../../src/config/variables.js";
import { utf8 } from "../../../src/protocol/bytes.js";
import { Protocol } from "../../../src/protocol/ppp/frame.js";
import { causes } from "../../../src/session/history/causes.js";
import { tlv } from "../protocol/radius/replies.js";
import { CHALLENGE, REPLY_MESSAGE, script } from "../session/methods-rig.js";
import { rig } from "./rig.js";

const MAC = 0x0200_0000_0a0b;
const LAC = "198.51.100.1";
const line = (id) => ({ serviceName: Buffer.alloc(0), line: { circuitId: utf8(id), remoteId: utf8(`far ${id}`) } });

function asking(files) {
  const made = rig(files);
  const { world } = made;
  // Of whichever process is running now.
  const commands = () => whyCommands({ ...world.control, table: world.table, now: world.clock.now });
  const ask = (name, args) => call({ log: world.log, commands }, name, args, { who: "tester", privileged: false });
  const why = (who) => ask("why", { who });
  const gist = async (who) => {
    const { status, cause } = await why(who);
    return `${status} ${cause?.reason}`;
  };
  return { ...made, ask, why, gist };
}

const steps = ({ timeline }) => timeline.map(({ stage, ok, text }) => `${ok ? "" : "!"}${stage}: ${text}`);

describe("a subscriber", () => {
  test("has the whole timeline, and is found by name, MAC, address and line", async () => {
    const { world, why, gist } = asking({ config: "set echo_timeout 1\nset idle_echo_timeout 3" });
    const alice = await world.pppoeClient(MAC).dial("Alice", {}, line("dslam1 eth 1/2"));
    alice.silent = true;
    await world.pass(5000);
    const { attempts, cause } = await why("alice");
    expect(attempts.map(steps)).toEqual([
      [
        "discovery: PADR answered: session 1",
        "lcp: Opened: MRU 1492, PAP",
        "authentication: PAP login as Alice",
        "radius: Access-Accept from 192.0.2.200:1812 after 0 ms",
        "addresses: Up with 10.0.0.1",
        expect.stringMatching(/^!ending: No response to LCP echo \(silent for 3 s\), after 3\.\d s online$/),
      ],
    ]);
    expect(cause.text).toMatch(/went silent/);
    const words = [
      "02:00:00:00:0A:0B",
      "02-00-00-00-0a-0b",
      "0200.0000.0a0b",
      "10.0.0.1",
      "DSLAM1 eth 1/2",
      "far dslam1 eth 1/2",
    ];
    for (const word of words) expect(await gist(word), word).toBe("offline echoTimeout");
    for (const word of ["alic", "10.0.0.2", "dslam1"]) expect(await gist(word), word).toBe("unknown undefined");
  });

  test("is found by an address in its routes or prefixes, and by the name that its realm strips", async () => {
    const { world, gist } = asking({ config: "realm isp\n match suffix @isp\n strip realm" });
    world.radius.accept("bob", { "Framed-Route": "10.9.0.0/24", "Delegated-IPv6-Prefix": "2001:db8:5::/48" });
    await (await world.dial("bob@isp", { ipv6: true })).hangUp();
    for (const word of ["bob", "bob@isp", "10.9.0.77", "2001:db8:5:1::9", "2001:db8:5::/48"])
      expect(await gist(word), word).toBe("offline userRequest");
  });

  test("who is online is told of what may hinder them, and of their last trouble", async () => {
    const { world, type } = asking();
    world.radius.reject("alice", { "Reply-Message": "Unpaid" });
    const router = world.pppoeClient(MAC);
    for (let i = 0; i < 3; i++) await router.dial("alice", { password: "hunter2" });
    world.radius.accept("alice");
    await router.dial("alice", { password: "hunter2" });
    const text = (await type("enable", "throttle alice 64", "why alice")).join("\n");
    expect(text).toMatch(/The same 3 times since .*! radius +Access-Reject from 192.0.2.200:1812/s);
    expect(text).toMatch(
      /\nalice is online at 10.0.0.1, as session \d, for 0 ms.\n {2}It is throttled: 64 kbit\/s down/,
    );
    expect(text).toMatch(/\nLast trouble, at .*: RADIUS refused the login.*\nDetail: Access-Reject, "Unpaid"\nCheck: /);
    expect(JSON.stringify([text, ...world.control.history.past()])).not.toContain("hunter2");
  });

  test("who gives up before RADIUS does is not blamed", async () => {
    const { world, why } = asking();
    world.radius.down = true;
    const alice = await world.dial("alice");
    await world.pass(2500);
    expect((await why("alice")).summary).toBe(
      "alice has been connecting for 2.5 s: we wait for the verdict on the login.",
    );
    await alice.hangUp();
    expect((await why("alice")).cause.text).toMatch(/^RADIUS, or a plugin, had not answered the login after 2.5 s/);
  });

  test("who does not answer a challenge does not put the blame on RADIUS", async () => {
    const { world, why } = asking();
    script(world, () => [CHALLENGE, [tlv(REPLY_MESSAGE, "Code?")]]);
    // It would hang up at the Nak that brings the challenge.
    const send = world.network.sendPpp.bind(world.network);
    world.network.sendPpp = (sid, protocol, payload) => protocol === Protocol.pap || send(sid, protocol, payload);
    const alice = await world.dial("alice");
    await world.pass(2500);
    expect((await why("alice")).summary).toMatch(/we wait for the client's answer to a further challenge/);
    await alice.hangUp();
    expect((await why("alice")).cause.text).toMatch(/^The client gave its name, and did not answer/);
  });

  test("who was replaced is told from where", async () => {
    const { world, why } = asking();
    await world.dial("alice");
    await world.pppoeClient(MAC).dial("alice");
    expect((await why("alice")).cause.detail).toBe("session 2, from 02:00:00:00:0A:0B (access0)");
  });

  test("whom a restart could not keep is told so, and one who was kept is online", async () => {
    const { world, gist } = asking({ config: "set restart_grace 5" });
    await world.dial("alice");
    await world.stop();
    await world.start();
    expect(await gist("alice")).toBe("online undefined");
    await world.stop();
    await world.pass(7000);
    await world.start();
    expect(await gist("alice")).toBe("offline serverAway");
  });

  test("with a name of control codes is shown as text, and found by that text", async () => {
    const { world, type } = asking();
    world.radius.down = true;
    await (await world.pppoeClient().dial("<b>\x1b[2J\n", {}, line("\x07"))).hangUp();
    const lines = await type("why $'<b>\\x1b[2J\\x0a'");
    expect(lines[0]).toMatch(/ <b>\\x1b\[2J\\x0a, by PPPoE .* circuit "\\x07"/);
    expect(lines.join("")).toMatch(/^[ -~]+$/);
  });
});

describe("an attempt with no name", () => {
  test("is found by MAC or line, and by the name of whoever was last on that line", async () => {
    const { world, why, gist, type } = asking();
    const router = world.pppoeClient(MAC);
    await (await router.dial("alice", {}, line("port 7"))).hangUp();
    await (await world.pppoeClient().dial("bob", {}, line("port 8"))).hangUp();
    await router.on([30]).ask("PADI", line("port 7"));
    for (const word of ["02:00:00:00:0a:0b", "port 7", "alice"]) expect(await gist(word), word).toBe("offline vlan");
    expect((await why("alice")).attempts.map(({ outcome }) => outcome)).toEqual(["ended", "refused"]);
    expect(await gist("bob")).toBe("offline userRequest");
    expect(await type("why port 7")).toContain("Cause: It dials on a VLAN that we do not serve.");
  });

  test("may be an offer that was not taken up, but not one that was under another name", async () => {
    const { world, gist } = asking();
    const router = world.pppoeClient(MAC);
    await (await router.dial("alice")).hangUp();
    await world.pass(3000);
    await router.ask("PADI", {});
    expect(await gist("alice")).toBe("connecting userRequest");
    await world.pass(3000);
    expect(await gist("02:00:00:00:0a:0b")).toBe("offline offer_unused");
    await router.dial("bob");
    await world.pass(3000);
    expect(await gist("alice")).toBe("offline userRequest");
  });

  test("says why there was no room, by either carrier", async () => {
    const { world, why, gist } = asking({ config: "set max_pending_logins 1" });
    const lac = await world.lac().connect();
    await world.dial("stuck", { silent: true });
    await lac.request({ callingNumber: utf8("5551234") });
    expect((await why("5551234")).cause).toMatchObject({
      reason: "busy",
      detail: expect.stringMatching(/max_pending/),
    });
    world.control.sessions.drain.start(0);
    await world.pppoeClient(MAC).ask("PADI", {});
    expect(await gist("02:00:00:00:0a:0b")).toBe("offline drained");
  });

  test("may be the tunnel of their LAC, until that is up again", async () => {
    const { world, why, gist } = asking({ config: "set l2tp_secret right\nset l2tp_auth required" });
    const lac = await world.lac({ secret: "right" }).connect();
    await lac.dial("alice");
    expect((await why(LAC)).summary).toBe(`${LAC} has 1 tunnel up, and 1 session online.`);
    await lac.send("StopCCN", { assignedTunnelId: lac.id, resultCode: { result: 1, error: 0, message: "" } });
    await world.lac({ secret: "wrong", port: 2 }).connect();
    for (const word of [LAC, "alice"])
      expect((await why(word)).cause.text, word).toMatch(/tunnel secret is not the same/);
    await world.lac({ secret: "right", port: 3 }).connect();
    expect(await gist("alice")).toBe("offline tunnelClosed");
  });

  test("is kept once a second for each client, and for only so many clients", async () => {
    const { world } = asking();
    const refuse = (mac) => world.control.pppoe.receive(7, flooder.encode("PADI", {}, { source: mac }), [0x8100_0009]);
    const flooder = world.pppoeClient();
    for (let i = 0; i < 600; i++) refuse(MAC);
    for (let i = 1; i < 600; i++) refuse(MAC + i);
    expect([...world.control.history.past()].map(({ times }) => times)).toEqual(Array(TOLD_PER_SECOND).fill(1));
  });
});

test("history_size 0 forgets and keeps nothing, and those who are online are still found", async () => {
  const { world, why, gist } = asking();
  await (await world.dial("alice")).hangUp();
  await world.reload({ config: "set history_size 0" });
  await (await world.dial("alice")).hangUp();
  await world.dial("bob");
  expect([(await why("alice")).summary, await gist("bob")]).toEqual([
    "alice is not online, and no history is kept.",
    "online undefined",
  ]);
  expect(world.control.events.wanted("lcpOpened")).toBe(false);
  await world.reload({ config: "set history_size 1" });
  await (await world.dial("alice")).hangUp();
  expect((await why("alice")).attempts).toHaveLength(1);
});

test("only the latest ten are shown, and recent-endings lists each subscriber once", async () => {
  const { world, why, ask } = asking();
  for (let i = 0; i < 12; i++) await (await world.dial("alice")).hangUp();
  world.radius.reject("Malice");
  await world.dial("Malice");
  const { attempts, omitted } = await why("alice");
  expect([attempts.length, attempts.at(-1).mac, omitted]).toEqual([10, "02:00:00:00:10:0C", 2]);
  const names = async (args) => (await ask("recent-endings", args)).map(({ who }) => who);
  expect(await names({ search: "LIC" })).toEqual(["Malice", "alice"]);
  expect([await names({ failed: true }), await names({ limit: 1 }), await names({ search: "02" })]).toEqual([
    ["Malice"],
    ["Malice"],
    [],
  ]);
});

test("it needs a word, and takes no abbreviation from an older command", async () => {
  const { type } = asking();
  expect((await type("why"))[0]).toMatch(/^Specify a user/);
  expect((await type("enable", "w t")).join()).toMatch(/set history_size 32/);
});

test("every setting that the advice names exists", () => {
  const reference = ["configuration", "l2tp", "pppoe", "pptp", "links"]
    .map((page) => readFileSync(new URL(`../../../docs/${page}.md`, import.meta.url), "utf8"))
    .join();
  const named = Object.values(causes).flatMap(
    ({ check }) => check.join().match(/(?<=`)[a-z\d]+[_-][\w-]+(?=`)/g) ?? [],
  );
  expect(named.length).toBeGreaterThan(20);
  expect(named.filter((name) => !VARIABLE_NAMES.includes(name) && !reference.includes(`\`${name} `))).toEqual([]);
});
