import { describe, expect, test, vi } from "vitest";
import { SessionField } from "../../../src/forward/table.js";
import { parseIpv6 } from "../../../src/protocol/addresses6.js";
import { Protocol } from "../../../src/protocol/ppp/frame.js";
import { bytes } from "../../support/packets.js";
import { Billing } from "../../support/world/billing.js";
import { World } from "../../support/world/world.js";

const POOLS = `
ipv6 local pool links 2001:db8:1::/48 64
ipv6 local pool homes 2001:db8:2::/55 56
set ipv6_link_pool links
set ipv6_delegation_pool homes`;
const HOME = "2001:db8:2::/56";
const BOTH = { ipv6: true };

function worldOf(files = {}, ...names: string[]) {
  const world = new World({ config: POOLS, ...files });
  for (const name of ["alice", ...names]) world.radius.accept(name);
  return world;
}

/** The session that a packet for the address would be sent to, or 0. */
function forwards6(world: World, address: string) {
  const sid = world.table.findIpv6(parseIpv6(address));
  return world.table.session(sid, SessionField.mtu6) === 0 ? 0 : sid;
}

const advertisements = ({ received }) =>
  received.filter(({ protocol, payload }) => protocol === Protocol.ipv6 && payload[40] === 134);

describe("a session with IPv6", () => {
  test("has one Start, and its prefixes in every record", async () => {
    const world = worldOf({ config: `${POOLS}\nset radius_interim 10` });
    const alice = await world.dial("alice", BOTH);
    expect([world.forwardsTo(alice.address), forwards6(world, "2001:db8:2:7::9")]).toEqual([alice.sid, alice.sid]);
    await world.pass(10_000);
    await alice.hangUp();
    expect(world.radius.statuses("alice")).toEqual(["Start", "Interim-Update", "Stop"]);
    for (const record of world.radius.records) {
      expect(record).toMatchObject({ "Framed-IPv6-Prefix": "2001:db8:1::/64", "Delegated-IPv6-Prefix": HOME });
    }
    expect(world.leftovers()).toEqual([]);
  });

  test("is advertised to again and again, unasked, until it ends", async () => {
    const world = worldOf({ config: `${POOLS}\nset ipv6_ra_interval 10` });
    const alice = await world.dial("alice", BOTH);
    await world.pass(60_000);
    expect(advertisements(alice).length).toBeGreaterThan(6);
    alice.silent = true;
    world.control.sessions.get(alice.sid).end("administrator");
    await world.settle();
    alice.received.length = 0;
    await world.pass(20_000);
    expect([advertisements(alice), world.leftovers()]).toEqual([[], []]);
  });

  test("keeps IPv4 when the client terminates IPV6CP", async () => {
    const world = worldOf();
    const alice = await world.dial("alice", BOTH);
    alice.silent = true;
    await alice.send(Protocol.ipv6cp, bytes("05630004"));
    await world.pass(40_000);
    expect([world.forwardsTo("10.0.0.1"), forwards6(world, "2001:db8:2::1")]).toEqual([alice.sid, 0]);
    expect(world.radius.statuses("alice")).toEqual(["Start"]);
  });

  test("is billed from IPV6CP on when the client has no IPv4", async () => {
    const world = worldOf();
    const alice = await world.dial("alice", { ipv6: true, ipv4: false });
    await world.pass(70_000);
    expect([world.forwardsTo("10.0.0.1"), forwards6(world, "2001:db8:2::1")]).toEqual([0, alice.sid]);
    expect(world.radius.statuses("alice")).toEqual(["Start"]);
  });

  test("has none while it is in the walled garden", async () => {
    const world = worldOf();
    const alice = await world.dial("alice", BOTH);
    const seen = [];
    for (const gardened of [true, false]) {
      world.control.sessions.get(alice.sid).amend({ gardened });
      seen.push(forwards6(world, "2001:db8:2::1"));
    }
    expect(seen).toEqual([0, alice.sid]);
  });

  test("gets its prefix back after it has ended in the walled garden", async () => {
    const world = worldOf();
    const alice = await world.dial("alice", BOTH);
    world.control.sessions.get(alice.sid).amend({ gardened: true });
    await alice.hangUp();
    const again = await world.dial("alice", BOTH);
    expect(forwards6(world, "2001:db8:2::1")).toBe(again.sid);
  });

  test.each([
    [{}, "2001:db8:2:100::1"],
    [{ "Delegated-IPv6-Prefix": "2001:db8:9::/56" }, "2001:db8:9::1"],
  ])("with %j takes the prefixes of its ghost, whose clean-up leaves them routed", async (pairs, host) => {
    const world = worldOf();
    world.radius.accept("alice", pairs);
    const other = await world.dial("bob", BOTH);
    const ghost = await world.dial("alice", BOTH);
    await other.hangUp();
    const routes = world.kernelRoutes;
    ghost.silent = true;
    const alice = await world.dial("alice", BOTH);
    await world.pass(2000);
    expect([ghost.farewell, world.kernelRoutes]).toEqual(["Replaced by a newer login", routes]);
    expect([forwards6(world, host), forwards6(world, "2001:db8:1:1::5")]).toEqual([alice.sid, alice.sid]);
  });

  test("that loses IPv4 has the cause in the usual log, unlike one that only has no IPv6", async () => {
    const world = worldOf({}, "bob");
    const limited = vi.spyOn(world.log, "limited");
    await world.dial("bob");
    const alice = await world.dial("alice", BOTH);
    alice.silent = true;
    for (let id = 1; id <= 6; id++) await alice.send(Protocol.ipcp, bytes(`010${id}000a0306c0a80101`));
    expect(limited.mock.calls.map(([, level, text]) => [level, text])).toEqual([
      ["info", "Going on without IPv6: IPV6CP: the peer rejected the protocol"],
      ["warning", "Going on without IPv4: IPCP: the client insists on address 192.168.1.1"],
    ]);
  });
});

describe("which stacks a login gets", () => {
  test.each([
    ["no ip_pool", { pool: "" }, {}, [false, true]],
    ["ipv4=no", {}, { "Cisco-AVPair": "ipv4=no" }, [false, true]],
    ["ipv6=no", {}, { "Cisco-AVPair": "ipv6=no" }, [true, false]],
    ["no IPv6 settings", { config: "" }, {}, [true, false]],
    ["only RADIUS giving IPv6", { config: "" }, { "Delegated-IPv6-Prefix": HOME }, [true, true]],
    ["an MTU too small for IPv6", {}, { "Framed-MTU": 1279 }, [true, false]],
    ["a broken IPv6 attribute", {}, { "Delegated-IPv6-Prefix": Buffer.of(0, 200) }, [true, false]],
  ])("with %s", async (_, files, pairs, stacks) => {
    const world = worldOf(files);
    world.radius.accept("alice", pairs);
    const alice = await world.dial("alice", BOTH);
    expect([alice.up, alice.ipv6Up]).toEqual(stacks);
    expect(world.radius.records.map((record) => "Framed-IP-Address" in record)).toEqual([stacks[0]]);
    await alice.hangUp();
    expect(world.leftovers()).toEqual([]);
  });

  test("with both turned off it is refused", async () => {
    const world = worldOf();
    world.radius.accept("alice", { "Cisco-AVPair": ["ipv4=no", "ipv6=no"] });
    expect((await world.dial("alice", BOTH)).failure.detail).toBe("Profile cannot be applied");
    expect(world.log.matching(/IPv4 is off, and there is no IPv6/)).toHaveLength(1);
  });

  test("an IPv4 pool that has run out refuses it, rather than leave it with IPv6 alone", async () => {
    const world = worldOf({ pool: "10.0.0.1" }, "bob");
    await world.dial("alice", BOTH);
    expect((await world.dial("bob", BOTH)).failure.detail).toBe("No free address in the pool");
  });

  test("a delegation pool that has run out leaves IPv4 up, and is logged", async () => {
    const world = worldOf({}, "bob", "carol");
    for (const name of ["alice", "bob", "carol"]) expect((await world.dial(name, BOTH)).up).toBe(true);
    expect(world.log.matching(/IPv6 for/)).toEqual([expect.stringMatching(/carol: .*"homes" is empty/)]);
  });
});

describe("a static prefix that somebody holds", () => {
  test("is taken from one who has it from the pool", async () => {
    const world = worldOf();
    world.radius.accept("bob", { "Delegated-IPv6-Prefix": HOME });
    await world.dial("alice", BOTH);
    const bob = await world.dial("bob", BOTH);
    expect([world.radius.statuses("alice"), forwards6(world, "2001:db8:2::1")]).toEqual([["Start", "Stop"], bob.sid]);
  });

  test("is not taken for a login whose MTU is too small for IPv6", async () => {
    const world = worldOf();
    world.radius.accept("bob", { "Delegated-IPv6-Prefix": HOME, "Framed-MTU": 1279 });
    await world.dial("alice", BOTH);
    expect([(await world.dial("bob", BOTH)).up, world.radius.statuses("alice")]).toEqual([true, ["Start"]]);
  });

  test("stays with another user whose static prefix it is too, and both keep IPv4", async () => {
    const world = worldOf();
    for (const name of ["alice", "bob"]) world.radius.accept(name, { "Delegated-IPv6-Prefix": HOME });
    const [alice, bob] = [await world.dial("alice", BOTH), await world.dial("bob", BOTH)];
    expect([alice.up, bob.up, forwards6(world, "2001:db8:2::1")]).toEqual([true, true, alice.sid]);
    expect(world.log.matching(/IPv6 for bob: the delegated prefix 2001:db8:2::\/56 cannot be given/)).toHaveLength(1);
  });
});

describe("Disconnect and CoA", () => {
  test.each([
    [{ "Delegated-IPv6-Prefix": HOME }, ["Start", "Stop"]],
    [{ "Framed-IPv6-Prefix": "2001:db8:1::/64", "NAS-Port-Id": "access0" }, ["Start", "Stop"]],
    [{ "Framed-IPv6-Address": "2001:db8:1::5" }, ["Start", "Stop"]],
    [{ "User-Name": "alice", "Delegated-IPv6-Prefix": "2001:db8:2:100::/56" }, ["Start"]],
    [{ "Delegated-IPv6-Prefix": "2001:db8:2::/52" }, ["Start"]],
    [{ "User-Name": "alice", "NAS-Port-Id": "access0:7" }, ["Start"]],
    [{ "NAS-Port-Id": "access0" }, ["Start"]],
  ])("%j leaves the records %j", async (pairs, statuses) => {
    const world = worldOf();
    await world.dial("alice", BOTH);
    await new Billing(world).disconnect(pairs);
    expect(world.radius.statuses("alice")).toEqual(statuses);
  });

  test.each([
    ["the shared /64", { "Framed-IPv6-Prefix": "2001:db8:5::/64" }],
    ["a prefix that its MTU ruled out", { "Delegated-IPv6-Prefix": HOME, "Framed-MTU": 1279 }],
    ["a prefix that another user has", { "Delegated-IPv6-Prefix": "2001:db8:9::/56" }],
  ])("a name finds its session along with %s, as in the Access-Accept", async (_, pairs) => {
    const world = worldOf({ config: "set ipv6_prefix 2001:db8:5::" });
    world.radius.accept("bob", { "Delegated-IPv6-Prefix": "2001:db8:9::/56" });
    world.radius.accept("alice", pairs);
    for (const name of ["bob", "alice"]) await world.dial(name, BOTH);
    expect(await new Billing(world).disconnect({ "User-Name": "alice", ...pairs })).toBe("ACK");
    expect(["alice", "bob"].map((name) => world.radius.statuses(name))).toEqual([["Start", "Stop"], ["Start"]]);
  });

  test.each([
    ["ipv6=no", "ipv6=yes", 401],
    ["ipv4=no", "ipv4=yes", 401],
    ["ipv6=no", "ipv6=no", "ACK"],
    ["ipv6=no", "ipv4=yes", "ACK"],
  ])("after a login with %s, a CoA with %s gets %s", async (given, asked, outcome) => {
    const world = worldOf();
    world.radius.accept("alice", { "Cisco-AVPair": given });
    await world.dial("alice", BOTH);
    expect(await new Billing(world).coa({ "User-Name": "alice", "Cisco-AVPair": asked })).toBe(outcome);
  });

  test("a CoA may repeat the IPv6 attributes of the login, but not change them", async () => {
    const world = worldOf();
    const given = { "Framed-IPv6-Route": "2001:db8:9::/48", "DNS-Server-IPv6-Address": "2001:db8::53" };
    world.radius.accept("alice", given);
    await world.dial("alice", BOTH);
    const coa = (pairs) => new Billing(world).coa({ "User-Name": "alice", ...pairs });
    expect(await coa(given)).toBe("ACK");
    for (const pairs of [{ "Framed-IPv6-Route": "2001:db8:8::/48" }, { "Cisco-AVPair": "ipv6=no" }]) {
      expect(await coa(pairs)).toBe(401);
    }
  });
});
