// What a variable does, from the file to the wire, where no test of its feature shows that.
import { expect, test } from "vitest";
import { pluginDir } from "../../../src/config/load.js";
import { parseIpv6 } from "../../../src/protocol/addresses6.js";
import { decodeDhcpv6, encodeDhcpv6, INFINITY, MessageType } from "../../../src/protocol/dhcpv6/message.js";
import { decodeDatagram } from "../../../src/protocol/ndp/datagram.js";
import { Protocol } from "../../../src/protocol/ppp/frame.js";
import { viewOf } from "../../../src/session/plugins/view.js";
import { leaseSeconds } from "../../../src/state/cluster/membership.js";
import { bytes } from "../../support/packets.js";
import { configurationOf } from "../../support/world/files.js";
import { World } from "../../support/world/world.js";
import { Rig } from "../state/cluster/rig.js";

const [CONFIGURE, NAK, ECHO] = [1, 3, 9];
const [UDP, DNS_SERVERS] = [17, 23];
const ACCOUNTING_ON = "7";
const lcp = ({ received }, code) =>
  received.filter(({ protocol, payload }) => protocol === Protocol.lcp && payload[0] === code).length;
const settingsOf = (config) => configurationOf({ config }).settings;

async function requestsIn(seconds: number, config: string) {
  const world = new World({ config });
  const mute = await world.dial("mute", { silent: true });
  await world.pass(seconds * 1000 - 500);
  return lcp(mute, CONFIGURE);
}

async function naksForSmallMru(config: string) {
  const mute = await new World({ config }).dial("mute", { silent: true });
  for (let id = 1; id <= 8; id++) await mute.send(Protocol.lcp, bytes(`010${id}000801040010`));
  return lcp(mute, NAK);
}

async function endsInSetup(config: string) {
  const world = new World({ config });
  await world.dial("mute", { silent: true });
  await world.pass(2500);
  return world.log.lines.some((line) => line.includes("timed out"));
}

async function echoesWhileBusy(config: string) {
  const world = new World({ config: `set echo_timeout 2\nset idle_echo_timeout 8\n${config}` });
  const alice = await world.dial("alice");
  for (let second = 0; second < 5; second++) {
    world.transfer(alice, { in: 100 });
    await world.pass(1000);
  }
  return lcp(alice, ECHO);
}

async function echoesIn25Seconds(config: string) {
  const world = new World({ config });
  const alice = await world.dial("alice");
  await world.pass(25_000);
  return lcp(alice, ECHO);
}

async function endsWithHalfLost(config: string) {
  const world = new World({ config: `set echo_timeout 1\nset idle_echo_timeout 4\n${config}` });
  const alice = await world.dial("alice");
  for (let second = 0; second < 12; second++) {
    alice.silent = second % 2 === 1;
    if (alice.up) world.transfer(alice, { in: 100 });
    await world.pass(1000);
  }
  return world.log.lines.some((line) => line.includes("Too many LCP echoes lost"));
}

/** That of the RDNSS option (RFC 8106 §5.1). */
async function advertisedDnsLifetime(config: string) {
  const world = new World({ config: `set ipv6_prefix 2001:db8::\nset primary_ipv6_dns ::53\n${config}` });
  const alice = await world.dial("alice", { ipv6: true });
  await world.pass(500);
  const { payload } = alice.received.find(({ protocol, payload }) => protocol === Protocol.ipv6 && payload[40] === 134);
  return payload.readUInt32BE(payload.indexOf(bytes("19030000")) + 4);
}

async function dhcp6Advertise(config: string) {
  const alice = await new World({ config: `set ipv6_prefix 2001:db8::\n${config}` }).dial("alice", { ipv6: true });
  const solicit = {
    ...{ type: MessageType.Solicit, transactionId: 1, clientId: bytes("00030001020000000001") },
    ...{ ias: [{ kind: "IA_NA", id: 1, t1: 0, t2: 0, leases: [] }], requested: [DNS_SERVERS] },
  };
  await alice.send(Protocol.ipv6, encodeDhcpv6(parseIpv6("fe80::2"), parseIpv6("ff02::1:2"), solicit));
  const { payload } = alice.received.findLast(
    ({ protocol, payload }) => protocol === Protocol.ipv6 && payload[6] === UDP,
  );
  return decodeDhcpv6(decodeDatagram(payload), "client");
}
const dhcp6Lease = async (config) => (await dhcp6Advertise(config)).ias[0].leases[0];

/** The world's RADIUS server signs no reply. */
const getsIn = async (config) => (await new World({ config }).dial("alice")).up;

/** Where a login is sent, some seconds after the primary has fallen silent. */
async function askedAfterOutage(config: string) {
  const quick = "set secondary_radius 192.0.2.201\nset radius_timeout 1\nset radius_tries 1\nset radius_accounting no";
  const world = new World({ config: `${quick}\n${config}` });
  world.radius.silent.add("192.0.2.200");
  await world.dial("alice");
  await world.pass(4000);
  world.radius.silent.clear();
  await world.dial("bob");
  return world.radius.sentTo.at(-1);
}

async function refusedAfter(config: string) {
  const world = new World({ config });
  world.radius.down = true;
  const alice = await world.dial("alice");
  let seconds = 0;
  for (; !alice.failure && seconds < 20; seconds++) await world.pass(1000);
  return seconds;
}

async function recordsAtStart(config: string) {
  const world = new World({ config });
  world.kill();
  await world.start();
  await world.pass(500);
  return world.radius.records.map((record) => record["Acct-Status-Type"]);
}

async function backlogClearedAtOnce(config: string) {
  const world = new World({ config: `set radius_timeout 1\nset radius_dead_time 1\n${config}` });
  const send = world.radius.send.bind(world.radius);
  let outage = true;
  world.radius.send = (socket, packet, server) => (outage && server.port === 1813) || send(socket, packet, server);
  for (let n = 0; n < 12; n++) await world.dial(`user${n}`);
  await world.pass(8000);
  outage = false;
  while (world.radius.records.length === 0) await world.pass(500);
  await world.pass(3000);
  return world.control.accounting.waiting === 0;
}

async function defaultKbits(config: string) {
  const world = new World({ config });
  await world.load("autothrottle");
  world.radius.accept("alice", { "Cisco-AVPair": "throttle=yes" });
  const { sid } = await world.dial("alice");
  return viewOf(world.control.sessions.get(sid).state).rateOut / 1024;
}

/** The code and options of our answer to a request for the second NBNS server (RFC 1877 §1.4). */
async function secondNbns(config: string) {
  const alice = await new World({ config }).dial("alice");
  await alice.send(Protocol.ipcp, bytes("01f0001003060a000001840600000000"));
  const { payload } = alice.received.findLast(({ payload }) => payload[1] === 0xf0);
  return `${payload[0]} ${payload.toString("hex", 4)}`;
}

/** How often a node of a cluster renews its lease in a second. */
async function renewals(config: string) {
  const { cluster_hb_interval, cluster_hb_timeout } = settingsOf(config);
  const rig = new Rig();
  const { link } = rig.start(1, { settings: { cluster_hb_interval, cluster_hb_timeout } });
  await rig.pass(600);
  const ends = new Set([link.validUntil]);
  for (let tenth = 0; tenth < 10; tenth++) {
    await rig.pass(100);
    ends.add(link.validUntil);
  }
  return ends.size - 1;
}

const spoolLimit = (config) => new World({ config }).control.accounting.status().maxBytes;
const pluginsIn = (config) => pluginDir({ file: "/etc/x/startup-config" }, settingsOf(config));

// biome-ignore format: one row to a line, so that it reads as a table
test.each([
  ["ppp_restart_time 1", (config) => requestsIn(4, config), 2, 4],
  ["ppp_max_configure 2", (config) => requestsIn(10, config), 4, 2],
  ["ppp_max_failure 2", naksForSmallMru, 5, 2],
  ["ppp_setup_timeout 2", endsInSetup, false, true],
  ["ppp_keepalive no", echoesWhileBusy, 0, 3],
  ["echo_timeout 60", echoesIn25Seconds, 2, 0],
  ["ppp_keepalive no", (config) => echoesIn25Seconds(`set echo_timeout 60\n${config}`), 0, 3],
  ["echo_loss_limit 25", (config) => endsWithHalfLost(`set echo_loss_window 8\n${config}`), false, true],
  ["echo_loss_window 8", (config) => endsWithHalfLost(`set echo_loss_limit 25\n${config}`), false, true],
  ["secondary_nbns 192.0.2.11", secondNbns, "4 840600000000", "3 8406c000020b"],
  ["throttle_speed 64", defaultKbits, 28, 64],
  ["dns6_lifetime 900", advertisedDnsLifetime, 1200, 900],
  ["dhcp6_preferred_lifetime 70", async (config) => (await dhcp6Lease(config)).preferredLifetime, INFINITY, 70],
  ["dhcp6_valid_lifetime 90", async (config) => (await dhcp6Lease(config)).validLifetime, INFINITY, 90],
  ["dhcp6_server_duid 7", async (config) => (await dhcp6Advertise(config)).serverId.toString("hex", 4), "fdfdfafa", "00000007"],
  ["secondary_ipv6_dns ::2", async (config) => (await dhcp6Advertise(`set primary_ipv6_dns ::1:1\n${config}`)).dns, [0x10001n], [0x10001n, 2n]],
  ["radius_require_message_authenticator yes", getsIn, true, false],
  ["radius_timeout 1", refusedAfter, 9, 3],
  ["radius_tries 1", refusedAfter, 9, 3],
  ["radius_dead_time 1", askedAfterOutage, "192.0.2.201", "192.0.2.200"],
  ["radius_accounting_on_off no", recordsAtStart, [ACCOUNTING_ON], []],
  ["radius_backlog_rate 1", backlogClearedAtOnce, true, false],
  ["radius_spool_size 3", spoolLimit, 512 << 20, 3 << 20],
  ["plugin_dir /opt/own", pluginsIn, "/etc/x/plugins", "/opt/own"],
  ["cluster_hb_interval 2", renewals, 2, 5],
  ["cluster_hb_timeout 31", (config) => leaseSeconds(settingsOf(config)), 15, 4],
])("set %s", async (setting, observe, byDefault, whenSet) => {
  expect([await observe(""), await observe(`set ${setting}`)]).toEqual([byDefault, whenSet]);
});

test("with ppp_keepalive no, an interface's own keepalive-interval still spaces the echoes", async () => {
  expect(await echoesIn25Seconds("set ppp_keepalive no\npppoe interface access0\n keepalive-interval 20")).toBe(1);
});
