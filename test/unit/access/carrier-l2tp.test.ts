import { describe, expect, test } from "vitest";
import { Listener } from "../../../src/forward/ports.js";
import { Protocol } from "../../../src/protocol/ppp/frame.js";
import { World } from "../../support/world/world.js";
import { responseTo } from "../protocol/l2tp/bench.js";
import { avp, H, hex, hide, M, words } from "../protocol/l2tp/wire.js";

const CHALLENGE = { challenge: "0123456789abcdef" };
const results = (lac, type) => lac.all(type).map(({ avps }) => avps.resultCode.result);

describe("proxy LCP and authentication", () => {
  const lcp = (auth: string) => ({
    lastSentLcpConfreq: `\x01\x04\x05\xb6${auth}\x05\x06abcd`,
    lastReceivedLcpConfreq: "\x01\x04\x05\xb6\x05\x06wxyz",
  });
  const PAP = {
    ...lcp("\x03\x04\xc0\x23"),
    proxyAuthenType: 3,
    proxyAuthenName: "alice",
    proxyAuthenId: 9,
    proxyAuthenResponse: "password",
  };
  const CHAP = {
    ...PAP,
    ...lcp("\x03\x05\xc2\x23\x05"),
    proxyAuthenType: 2,
    proxyAuthenChallenge: "a challenge of 23 bytes",
    proxyAuthenResponse: responseTo("a challenge of 23 bytes", 9, "password"),
  };

  /** The protocol, code and identifier of the first frame that a silent client gets. */
  async function firstFrame(config: string, iccn, greeting = CHALLENGE) {
    const world = new World({ config: `set l2tp_secret s\nset radius_authtypes "pap,chap"\n${config}` });
    const lac = await world.lac({ secret: "s" }).connect(greeting);
    const [{ protocol, payload }] = (await lac.dial("alice", { iccn, silent: true })).received;
    return { frame: [protocol, payload[0]], id: payload[1], asked: world.radius.requests.length };
  }

  test.each([
    ["PAP", PAP, [Protocol.pap, 2]],
    ["CHAP", CHAP, [Protocol.chap, 3]],
  ])("%s from an authenticated tunnel gets its verdict with no second LCP", async (_, iccn, frame) => {
    expect(await firstFrame("", iccn)).toEqual({ frame, id: 9, asked: 1 });
  });

  test.each([
    ["a tunnel that is not authenticated", "", PAP, {}],
    ["l2tp_proxy renegotiate", "set l2tp_proxy renegotiate", PAP, CHALLENGE],
    ["a group's proxy renegotiate", "l2tp group g\n proxy renegotiate", PAP, CHALLENGE],
    ["a method that we do not allow", "set radius_authtypes chap", PAP, CHALLENGE],
    ["no proxy LCP", "", { ...PAP, lastSentLcpConfreq: undefined }, CHALLENGE],
  ])("with %s, LCP starts again at once", async (_, config, iccn, greeting) => {
    expect(await firstFrame(config, iccn, greeting)).toMatchObject({ frame: [Protocol.lcp, 1], asked: 0 });
  });

  test("rechallenge asks again, under another identifier", async () => {
    const { frame, id, asked } = await firstFrame("set l2tp_proxy rechallenge", CHAP);
    expect([frame, id === 9, asked]).toEqual([[Protocol.chap, 1], false, 0]);
  });

  test("a client that does not survive a second LCP is given up, and the log and the LAC are told why", async () => {
    const world = new World();
    const lac = await world.lac().connect();
    await lac.dial("alice", { iccn: PAP, silent: true });
    await world.pass(35_000);
    expect(
      world.log.matching(
        /Shutting down session.*PPP negotiation timed out.*in the renegotiation after the LAC's hand-over/,
      ),
    ).toHaveLength(1);
    expect(lac.all("CDN")[0].avps.pppDisconnectCause).toMatchObject({ code: 5, protocol: Protocol.lcp });
  });
});

describe("l2tp groups", () => {
  const GROUPS = `
set l2tp_secret common
l2tp group both
 match host one
 match address 203.0.113.0/24
 hostname for-both
l2tp group named
 match host one
 match host two
 hostname for-named
 secret own
l2tp group near
 match address 198.51.100.0/25
 hostname for-near
`;

  test.each([
    ["one", "203.0.113.7", "for-both", "common"],
    ["one", "198.51.100.1", "for-named", "own"],
    ["two", "203.0.113.7", "for-named", "own"],
    ["three", "198.51.100.1", "for-near", "common"],
    ["three", "203.0.113.7", "lns", "common"],
  ])("%s at %s is answered as %s, with the secret %s", async (hostName, address, name, secret) => {
    const world = new World({ config: GROUPS });
    const lac = await world.lac({ address, secret }).connect({ hostName, ...CHALLENGE });
    const challengeResponse = responseTo(CHALLENGE.challenge, 2, secret);
    expect(lac.received).toMatchObject([{ type: "SCCRP", avps: { hostName: name, challengeResponse } }]);
    expect(world.control.lns.count).toBe(1);
  });

  test.each([
    [" secret own", 0],
    [" secret own\n auth optional", 1],
    [" auth required", 0],
    [" hello 9", 1],
  ])("with %j a LAC that knows no secret gets %i tunnels", async (lines, count) => {
    const world = new World({ config: `set l2tp_secret common\nl2tp group g\n${lines}` });
    await world.lac().connect();
    expect(world.control.lns.count).toBe(count);
  });

  test("hidden AVPs in the SCCRQ are read with the secret of the host's group, and tell tunnels apart", async () => {
    const world = new World({ config: GROUPS });
    const vector = Buffer.from("vector");
    for (const tunnelId of [70, 71]) {
      const lac = world.lac({ tunnelId, secret: "own" });
      const hidden = Buffer.concat([avp(M, 36, vector), avp(M | H, 9, hide(9, words(tunnelId), "own", vector, 3))]);
      await lac.send("SCCRQ", { protocolVersion: 0x100, framingCapabilities: 3, hostName: "two" }, 0, hidden);
      await lac.send("SCCCN", { challengeResponse: responseTo(lac.received[0].avps.challenge, 3, "own") });
    }
    expect(world.control.lns.count).toBe(2);
  });

  test("a LAC cannot hide a host name whose group has a secret that it does not know", async () => {
    const world = new World({ config: GROUPS });
    const lac = world.lac({ address: "203.0.113.7", secret: "common" });
    const vector = Buffer.from("vector");
    const hidden = avp(H, 7, hide(7, Buffer.from("two"), "common", vector, 3));
    const names = Buffer.concat([avp(M, 36, vector), hidden, avp(M, 7, Buffer.from("nobody"))]);
    await lac.send("SCCRQ", { protocolVersion: 0x100, framingCapabilities: 3, assignedTunnelId: lac.id }, 0, names);
    expect(results(lac, "StopCCN")).toEqual([4]);
  });

  test("l2tp_require_group refuses a stranger, and new calls from a LAC whose group has gone", async () => {
    const config = "set l2tp_require_group yes\n";
    const world = new World({ config: `${config}l2tp group g\n match host lac` });
    const stranger = await world.lac().connect({ hostName: "other" });
    expect(results(stranger, "StopCCN")).toEqual([4]);
    expect(world.log.matching(/198\.51\.100\.1 \(other\) ended.*no l2tp group matches/)).toHaveLength(1);
    const lac = await world.lac().connect();
    const alice = await lac.dial("alice");
    await world.reload({ config });
    await lac.request();
    expect([alice.up, results(lac, "CDN")]).toEqual([true, [5]]);
  });

  test("max-sessions holds over all the group's tunnels, and follows a reload", async () => {
    const world = new World({ config: "l2tp group g\n match host lac\n max-sessions 2" });
    const [one, two] = [await world.lac().connect(), await world.lac().connect()];
    const alice = await one.dial("alice");
    await two.dial("bob");
    const admits = async () => (await two.request()).serverId !== 0;
    expect([await admits(), results(two, "CDN")]).toEqual([false, [4]]);
    expect((await (await world.lac().connect({ hostName: "other" })).dial("carol")).up).toBe(true);
    await alice.hangUp();
    expect([await admits(), await admits()]).toEqual([true, false]);
    await world.reload({ config: "l2tp group renamed\n match host lac\n max-sessions 3" });
    expect([await admits(), await admits()]).toEqual([true, false]);
    for (const lac of [one, two]) await lac.send("StopCCN");
    expect(world.control.lns.groupCalls.size).toBe(0);
  });

  test("hello, sequencing and hide-avps reach an open tunnel on a reload, and it keeps its secret", async () => {
    const world = new World({ config: "set echo_timeout 60\nl2tp group g\n secret old" });
    const lac = await world.lac({ secret: "old" }).connect();
    const traits = async (name) => {
      const from = lac.datagrams.length;
      await lac.dial(name);
      await world.pass(6000);
      const sent = lac.datagrams.slice(from);
      return {
        hidden: sent[0].includes(words(M | H | 22, 0, 14)),
        sequenced: sent.find((datagram) => datagram[0] < 0x80)[0] === 8,
        hellos: lac.all("HELLO").length,
      };
    };
    expect(await traits("alice")).toEqual({ hidden: false, sequenced: false, hellos: 0 });
    await world.reload({
      config: "set echo_timeout 60\nl2tp group g\n secret new\n hello 7\n sequencing yes\n hide-avps yes",
    });
    expect(await traits("bob")).toEqual({ hidden: true, sequenced: true, hellos: 0 });
    await world.pass(2000);
    expect(lac.all("HELLO")).toHaveLength(1);
  });
});

describe("the line", () => {
  const icrq = { connectSpeedUpdateEnable: true, line: { circuitId: "dslam 1/2", actualRateDown: 80_000_000 } };
  const csun = (lac, ...connectSpeedUpdates) => lac.send("CSUN", { connectSpeedUpdates });

  test("access-line AVPs, the tunnel and a new speed reach RADIUS", async () => {
    const world = new World();
    const lac = await world.lac().connect();
    const alice = await lac.dial("alice", { icrq });
    await csun(
      lac,
      { sessionId: 0, txSpeed: 1, rxSpeed: 1 },
      { sessionId: alice.serverId, txSpeed: 7000, rxSpeed: 900 },
    );
    await alice.hangUp();
    const line = { "ADSL-Agent-Circuit-Id": "dslam 1/2", "Actual-Data-Rate-Downstream": 80_000_000 };
    expect(world.radius.requests).toMatchObject([{ ...line, "Connect-Info": "10000000" }]);
    expect(world.radius.stopOf("alice")).toMatchObject({ ...line, "Connect-Info": "7000/900" });
  });

  test("names and line items too long for RADIUS do not stop the login", async () => {
    const world = new World({ config: "set radius_tunnel_accounting yes" });
    const lac = await world.lac().connect({ hostName: "h".repeat(1000) });
    const long = "x".repeat(255);
    const line = { circuitId: long, remoteId: long, encapsulation: long, actualRateUp: Number.MAX_SAFE_INTEGER };
    expect((await lac.dial("alice", { icrq: { line, callingNumber: long } })).up).toBe(true);
    expect(world.radius.records.map((record) => record["Acct-Status-Type"])).toEqual(["Tunnel-Start", "Start"]);
  });

  test("a speed that the ICCN left open is asked for, but only of a LAC that offers updates", async () => {
    const world = new World();
    const lac = await world.lac().connect();
    await lac.dial("alice", { icrq });
    await lac.dial("bob", { iccn: { txConnectSpeed: 0 } });
    const { id } = await lac.dial("carol", { icrq, iccn: { txConnectSpeed: 0 } });
    const connectSpeedUpdates = [{ sessionId: id, txSpeed: 0, rxSpeed: 0 }];
    expect(lac.all("CSURQ")).toEqual([{ type: "CSURQ", sessionId: 0, avps: { connectSpeedUpdates } }]);
  });

  test("Set-Link-Info and WAN-Error-Notify leave the call up", async () => {
    const world = new World();
    const lac = await world.lac().connect();
    const alice = await lac.dial("alice");
    await lac.send("SLI", {}, alice.serverId, hex("8010 0000 0023 0000 ffffffff ffffffff"));
    await lac.send("WEN", {}, alice.serverId, hex(`8020 0000 0022 0000 ${"00000001".repeat(6)}`));
    expect([alice.up, lac.channel.idle, lac.all("CDN")]).toEqual([true, true, []]);
  });
});

test.each([
  ["a hang-up", [3, 0, 1], async (_, lac) => (await lac.dial("alice")).terminate()],
  ["a wrong PAP password", [16, Protocol.pap, 1], (_, lac) => lac.dial("bob")],
  ["a wrong CHAP password", [16, Protocol.chap, 1], (_, lac) => lac.dial("bob", { methods: ["chap"] })],
  [
    "a failed rechallenge",
    [16, Protocol.chap, 1],
    async (world, lac) => {
      await world.reload({ config: "set radius_authtypes chap\nset ppp_rechallenge_interval 4" });
      expect((await lac.dial("alice", { methods: ["chap"] })).up).toBe(true);
      world.radius.reject("alice");
    },
  ],
  [
    "unanswered echoes",
    [8, Protocol.lcp, 0],
    async (_, lac) => Object.assign(await lac.dial("alice"), { silent: true }),
  ],
  [
    "the operator",
    [1, 0, 0],
    async (world, lac) => world.control.sessions.get((await lac.dial("alice")).sid).end("administrator"),
  ],
])("the CDN after %s has the PPP cause %j", async (_, [code, protocol, direction], end) => {
  const world = new World({ config: 'set radius_authtypes "pap,chap"\nset idle_echo_timeout 16' });
  world.radius.reject("bob");
  const lac = await world.lac().connect();
  await end(world, lac);
  await world.pass(20_000);
  expect(lac.all("CDN")).toMatchObject([{ avps: { pppDisconnectCause: { code, protocol, direction } } }]);
});

test("a tunnel over IPv6 has 20 bytes less room, and a group can match its address", async () => {
  const world = new World({
    config: "set bind_address6 ::\nl2tp group g\n match address 2001:db8:a::/48\n hostname six",
  });
  const lac = await world.lac({ address: "2001:db8:a::1", server: "2001:db8:f::1", listener: Listener.ipv6 }).connect();
  const alice = await lac.dial("alice");
  expect([lac.received[0].avps.hostName, alice.agreed.serverMru]).toEqual(["six", 1442]);
  expect(world.log.matching(/Login by alice .* from 2001:db8:a::1 \(lac\)/)).toHaveLength(1);
});

test("a tunnel's start, end and refusal are accounted for, and a set-up that is never finished is not", async () => {
  const world = new World({ config: "set radius_tunnel_accounting yes\nset l2tp_secret s" });
  const lac = await world.lac().connect();
  await lac.dial("alice");
  await lac.send("StopCCN");
  await world.lac({ secret: "wrong" }).connect(CHALLENGE);
  await world.lac().greet();
  await world.pass(70_000);
  const statuses = world.radius.records.map((record) => record["Acct-Status-Type"]);
  expect(statuses).toEqual(["Tunnel-Start", "Start", "Stop", "Tunnel-Stop", "Tunnel-Reject"]);
  expect(world.radius.records[3]).toMatchObject({
    "Acct-Tunnel-Connection": `${lac.id}-${lac.serverId}`,
    "Acct-Terminate-Cause": "Admin-Reset",
  });
});
