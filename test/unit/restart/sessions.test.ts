import { describe, expect, test } from "vitest";
import garden from "../../../plugins/garden.js";
import { SessionField } from "../../../src/forward/table.js";
import { formatPrefix6, parseIpv6 } from "../../../src/protocol/addresses6.js";
import { decodeDhcpv6, encodeDhcpv6, MessageType } from "../../../src/protocol/dhcpv6/message.js";
import { decodeDatagram } from "../../../src/protocol/ndp/datagram.js";
import { Protocol } from "../../../src/protocol/ppp/frame.js";
import { viewOf } from "../../../src/session/plugins/view.js";
import { bytes } from "../../support/packets.js";
import { Billing } from "../../support/world/billing.js";
import { ACCESS_INTERFACE } from "../../support/world/files.js";
import { World } from "../../support/world/world.js";
import { bounds, everythingStored, halt, LIST, POOLS6, restart, SIGNALS } from "./rig.js";

const lcpCodes = ({ received }) =>
  received.flatMap(({ protocol, payload }) => (protocol === Protocol.lcp ? payload[0] : []));
const rowOf = ({ memory }: World, sid: number) => [
  ...memory.sessions.subarray(sid * 16, sid * 16 + SessionField.ration),
];
const ECHO = 9;

describe.each(SIGNALS)("after %s", (signal) => {
  test("a session is what it was, and its client hears nothing but echoes", async () => {
    const world = new World({ config: POOLS6 + LIST });
    world.radius.accept("alice", {
      "Framed-Route": "10.9.0.0/24",
      Class: "gold",
      "Framed-IPv6-Route": "2001:db8:9::/48",
    });
    const gone = await world.dial("gone");
    const alice = await world.pppoeClient().dial("alice", { ipv6: true, password: "wonderland" });
    await gone.hangUp();
    expect(await new Billing(world).coa({ "User-Name": "alice", "Filter-Id": "one.in" })).toMatch(/ACK/);
    world.control.sessions.get(alice.sid).amend({ rateOut: 64_000, intercept: { address: 0x0a000063, port: 9 } });
    await world.pass(1000);
    const seen = () => {
      const { state } = world.control.sessions.get(alice.sid);
      const { ipcpOptions, ipv6cpOptions } = state.ppp;
      const row = rowOf(world, alice.sid).with(SessionField.nextNs, 0);
      return [viewOf(state), state.grant, state.billing, ipcpOptions, ipv6cpOptions, row, world.kernelRoutes];
    };
    const before = seen();
    expect(everythingStored(world)).not.toMatch(/wonderland|secret/);
    alice.received.length = 0;

    expect(await restart(world, signal, 15_000)).toEqual({ sessions: 1, tunnels: 0, closed: 0 });
    expect(seen()).toEqual(before);
    expect([world.forwardsTo("10.9.0.7"), world.table.findIpv6(parseIpv6("2001:db8:9::1"))]).toEqual([2, 2]);
    await world.pass(30_000);
    expect(new Set(lcpCodes(alice))).toEqual(new Set([ECHO]));
    expect(alice.received.some(({ protocol, payload }) => protocol === Protocol.ipv6 && payload[40] === 134)).toBe(
      true,
    );
    const bob = await world.dial("bob");
    expect([bob.sid, bob.address]).toEqual([1, "10.0.0.3"]);
    await alice.renegotiate();
    expect(alice.address).toBe("10.0.0.2");
    await Promise.all([alice.hangUp(), bob.hangUp()]);
    expect([bounds(world, "alice"), world.leftovers()]).toEqual([["Start", "Stop"], []]);
    expect(world.radius.stopOf("alice")).toMatchObject({ "Acct-Session-Time": 46, Class: "gold" });
  });

  test("what a client has negotiated again is what the next daemon forwards by", async () => {
    const world = new World();
    const alice = await world.dial("alice");
    alice.carrier.traits = { ...alice.carrier.traits, mtu: 1300 };
    await alice.renegotiate();
    await world.pass(1000);
    world.kill();
    await world.start();
    expect(world.table.session(world.forwardsTo(alice.address), SessionField.mtu)).toBe(1300);
  });

  test("so is an NCP that has ended by itself, or has opened late", async () => {
    const world = new World({ config: POOLS6 });
    const [alice, bob] = [await world.dial("alice", { ipv6: true }), await world.dial("bob")];
    await world.pass(1000);
    alice.silent = bob.silent = true;
    bob.received.length = 0;
    await alice.send(Protocol.ipv6cp, bytes("0563 0004"));
    await bob.send(Protocol.ipv6cp, bytes("0163 000e 010a 00000000 00000007"));
    await bob.send(Protocol.ipv6cp, Buffer.from(bob.received[0].payload).fill(2, 0, 1));
    await world.pass(1000);
    await restart(world, signal);
    expect([alice, bob].map(({ sid }) => world.table.session(sid, SessionField.mtu6))).toEqual([0, 1462]);
    expect([alice, bob].map(({ address }) => world.forwardsTo(address))).toEqual([alice.sid, bob.sid]);
    expect(world.control.sessions.get(bob.sid).state.ppp.ipv6cpOptions.peer).toBe(7n);
  });

  test("a VLAN's session follows its interface to a new index, and its PADT has the relay's tag", async () => {
    const world = new World({ config: "pppoe interface access0\n vlan 100.20\n" });
    const client = world.pppoeClient().on([100, 20]);
    const alice = await client.dial("alice", {}, { serviceName: Buffer.of(), relaySessionId: Buffer.of(1, 200) });
    const moved = { ...ACCESS_INTERFACE, index: 8 };
    client.on([100, 20], moved);
    await restart(world, signal, 0, { interfaces: [moved] });
    world.control.sessions.get(alice.sid).drop("administrator");
    await world.settle();
    expect([alice.farewell, client.received.at(-1).tags.relaySessionId]).toEqual([
      "Requested by administrator.",
      Buffer.of(1, 200),
    ]);
  });

  test("the router's DHCPv6 lease is renewed by the same server, and is not another's to take by a Rebind", async () => {
    const world = new World({ config: POOLS6 });
    const alice = await world.dial("alice", { ipv6: true });
    const ask = async (type: string, client: number, serverId?: Buffer) => {
      const ias = [{ kind: "IA_PD", id: 1, t1: 0, t2: 0, leases: [] }];
      const clientId = Buffer.of(0, 3, 0, 1, 2, 0, 0, 0, 0, client);
      const message = { type: MessageType[type], transactionId: 7, clientId, serverId, ias };
      await alice.send(Protocol.ipv6, encodeDhcpv6(parseIpv6("fe80::2"), parseIpv6("ff02::1:2"), message));
      const reply = decodeDhcpv6(decodeDatagram(alice.received.at(-1).payload), "client");
      return { serverId: reply.serverId, prefixes: reply.ias[0].leases.map(formatPrefix6) };
    };
    const granted = await ask("Request", 1, (await ask("Solicit", 1)).serverId);
    expect(granted.prefixes).toEqual(["2001:db8:2::/56"]);
    await restart(world, signal);
    expect((await ask("Rebind", 2)).prefixes).toEqual([]);
    expect(await ask("Renew", 1, granted.serverId)).toEqual(granted);
  });

  test("those who had left get their addresses and prefixes back, and no Acct-Session-Id comes twice", async () => {
    const world = new World({ config: POOLS6 });
    for (const name of ["alice", "bob"]) await (await world.dial(name, { ipv6: true })).hangUp();
    await restart(world, signal);
    for (const name of ["carol", "BOB", "alice"]) await world.dial(name, { ipv6: true });
    const starts = world.radius.records.filter((record) => record["Acct-Status-Type"] === "Start");
    const held = starts.map((start) => `${start["Framed-IP-Address"]} ${start["Delegated-IPv6-Prefix"]}`);
    expect(held.slice(2)).toEqual(["10.0.0.3 2001:db8:2:200::/56", held[1], held[0]]);
    expect([new Set(starts.map((start) => start["Acct-Session-Id"])).size, world.journal.count("sticky")]).toEqual([
      5, 0,
    ]);
  });

  test("Session-Timeout runs on, the absence is neither idleness nor silence, and a stepped wall clock ends nothing", async () => {
    const world = new World({ config: "set idle_echo_timeout 20" });
    world.radius.accept("timed", { "Session-Timeout": 100 });
    world.radius.accept("idle", { "Idle-Timeout": 30 });
    const [timed, idle] = [await world.dial("timed"), await world.dial("idle")];
    await world.pass(10_000);
    await halt(world, signal);
    world.wallStep = 86_400;
    await world.pass(50_000);
    await world.start();
    await world.pass(19_000);
    expect([timed.up, idle.up]).toEqual([true, true]);
    await world.pass(22_000);
    expect(world.radius.stopOf("timed")).toMatchObject({ "Acct-Session-Time": 100 });
    expect(world.radius.stopOf("idle")).toMatchObject({ "Acct-Terminate-Cause": "Idle-Timeout" });
  });

  test("a client that has gone meanwhile fails its echoes, and is billed up to when it was last known of", async () => {
    const world = new World({ config: "set idle_echo_timeout 40\nset radius_interim 20" });
    const alice = await world.dial("alice");
    await world.pass(7000);
    const lastKnown = world.wallSeconds;
    alice.silent = true;
    await restart(world, signal, 15_000);
    await world.pass(41_000);
    const stop = { "Acct-Terminate-Cause": "Lost-Service", "Acct-Session-Time": 7, "Event-Timestamp": lastKnown };
    expect(world.radius.stopOf("alice")).toMatchObject(stop);
    expect(world.radius.recordsOf("alice").filter((record) => record["Acct-Session-Time"] > 7)).toEqual([]);
  });

  test.each([
    ["past restart_grace", 61_000, false],
    ["and a reboot", 20_000, true],
  ])("%s, sessions get Stops as of then, and their peers are told", async (_, awayMs, reboot) => {
    const world = new World({ config: "set radius_tunnel_accounting yes" });
    const lac = await world.lac().connect();
    const [alice, bob] = [await world.dial("alice"), await lac.dial("bob")];
    world.transfer(bob, { in: 100, out: 900 });
    await world.pass(9000);
    const then = { "Acct-Terminate-Cause": "NAS-Reboot", "Acct-Session-Time": 9, "Event-Timestamp": world.wallSeconds };
    expect(await restart(world, signal, awayMs, { reboot })).toEqual({ sessions: 0, tunnels: 0, closed: 2 });
    await world.pass(2000);
    expect(world.radius.stopOf("alice")).toMatchObject(then);
    expect(world.radius.stopOf("bob")).toMatchObject({ ...then, "Acct-Input-Octets": 100, "Acct-Output-Octets": 900 });
    expect(world.radius.recordsOf("lac")).toMatchObject([{ "Acct-Status-Type": "Tunnel-Start" }, then]);
    expect([alice.farewell, bob.farewell]).toEqual(["Server was away too long", "Server was away too long"]);
    expect([world.leftovers(), world.journal.count("usage")]).toEqual([[], 0]);

    // Times in the store go on making sense, and the address is still its user's.
    const again = await world.dial("bob");
    await world.pass(3000);
    await restart(world, signal, 2000);
    expect(again.address).toBe("10.0.0.2");
    await again.hangUp();
    expect(world.radius.stopOf("bob")).toMatchObject({ "Acct-Session-Time": 5 });
  });

  test("the garden's rules never lack a session that is in it, and lose those of one that is not kept", async () => {
    const writes: string[][] = [];
    const chains = {
      build: async () => undefined,
      confined: async () => writes.at(-1) ?? [],
      confine: (sources) => Promise.resolve().then(() => writes.push(sources())),
      remove: async () => void writes.push([]),
    };
    const plugins = [(host) => garden(host, chains)];
    const world = new World();
    await world.load(...plugins);
    for (const name of ["debtor", "late"]) world.radius.reject(name);
    const [debtor, late] = [await world.dial("debtor"), await world.dial("late")];
    await halt(world, signal);
    world.journal.delete("session", String(late.sid));
    await world.settle();
    await world.start({ plugins });
    await world.pass(11_000);
    expect(writes.filter((rules) => !rules.includes(debtor.address))).toEqual([]);
    expect([writes.at(-1), world.radius.statuses("debtor")]).toEqual([[debtor.address], []]);
    await debtor.hangUp();
    expect(writes.at(-1)).toEqual([]);
  });

  test("usage files have every byte once", async () => {
    const world = new World({ config: "set accounting_dir /usage\nset account_all_origin yes" });
    const [alice, bob] = [await world.dial("alice"), await world.dial("bob")];
    world.transfer(alice, { in: 1000 });
    await world.pass(301_000);
    world.transfer(alice, { in: 200 });
    world.transfer(bob, { in: 30 });
    await bob.hangUp();
    await world.pass(1000);
    await restart(world, signal);
    await alice.hangUp();
    await world.pass(61_000);
    const rows = [...world.files.values()].join("").match(/^[^#].*/gm);
    expect(rows).toEqual(["alice 10.0.0.1 1 1000 0 P", "bob 10.0.0.2 1 30 0 P", "alice 10.0.0.1 1 200 0 P"]);
    expect(world.journal.count("usage")).toBe(0);
  });
});

test.each([
  ["before", false],
  ["after", true],
])("a crash just %s a usage file is made leaves its rows in one file", async (_, made) => {
  const world = new World({ config: "set accounting_dir /usage\nset account_all_origin yes" });
  const alice = await world.dial("alice");
  world.transfer(alice, { in: 5 });
  await alice.hangUp();
  const { disk } = world;
  world.disk = (path, content) => {
    world.kill();
    return !made || disk(path, content);
  };
  await world.pass(61_000);
  world.disk = disk;
  await world.start();
  await world.pass(121_000);
  expect([...world.files.values()].join("").match(/^[^#].*/gm)).toEqual(["alice 10.0.0.1 1 5 0 P"]);
});

test("SIGTERM hangs up on those who are still logging in, and SIGQUIT leaves only who had which address", async () => {
  const world = new World();
  const alice = await (await world.lac().connect()).dial("alice");
  const slow = await world.dial("slow", { silent: true });
  world.transfer(alice, { in: 1 });
  await restart(world, "SIGTERM");
  expect([slow.farewell, alice.up]).toEqual(["Server shutting down", true]);
  world.control.shutDown();
  await world.settle();
  expect(["session", "tunnel", "usage", "sticky"].map((kind) => world.journal.count(kind))).toEqual([0, 0, 0, 1]);
});

test("the first echoes of many sessions are spread out", async () => {
  const world = new World();
  const lac = await world.lac().connect();
  const all = [];
  for (let i = 0; i < 250; i++) all.push(await lac.dial(`user${i}`));
  await restart(world, "kill -9");
  const echoed = () => all.filter((each) => lcpCodes(each).includes(ECHO)).length;
  await world.pass(20);
  expect(echoed()).toBe(101);
  await world.pass(40);
  expect(echoed()).toBe(250);
});

test("in a cluster a client is not told its address until the other nodes would know of it", async () => {
  const world = new World();
  const waiting: (() => void)[] = [];
  world.journal.whenAgreed = (then) => void waiting.push(then);
  const [alice, bob] = [await world.dial("alice"), await world.dial("bob")];
  expect([alice.up, world.journal.count("session")]).toEqual([false, 2]);
  waiting[0]();
  await world.settle();
  expect([alice.up, bob.up]).toEqual([true, false]);
  await restart(world, "kill -9");
  expect([alice.up, bob.farewell, world.radius.statuses("bob")]).toEqual([
    true,
    "Could not be kept through a restart",
    [],
  ]);
});

test("another server's sessions can be closed without touching ours", async () => {
  const [ours, theirs] = [new World(), new World()];
  const [alice, bob] = [await ours.dial("alice"), await theirs.dial("bob")];
  theirs.transfer(bob, { out: 77 });
  await Promise.all([ours.pass(5000), theirs.pass(3000)]);
  expect(ours.control.continuity.closeForeign(theirs.journal, { shift: 0, awayMs: 2000 })).toBe(1);
  await ours.settle();
  expect(ours.radius.stopOf("bob")).toMatchObject({ "Acct-Output-Octets": 77, "Acct-Session-Time": 3 });
  expect([ours.forwardsTo(alice.address), ours.journal.count("session")]).toEqual([alice.sid, 1]);
});
