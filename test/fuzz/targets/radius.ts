// Replies, Disconnect and CoA, over UDP and over a TLS stream.
import { EventEmitter } from "node:events";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { tlsDialler } from "../../../src/aaa/radius-tls.js";
import { Findings } from "../../../src/config/findings.js";
import { parseStartupConfig } from "../../../src/config/startup-config.js";
import { contains6, hostPrefix6, type Prefix6 } from "../../../src/protocol/addresses6.js";
import { attributes } from "../../../src/protocol/radius/attributes.js";
import { COA, DISCONNECT } from "../../support/dae-packets.js";
import { configurationOf, ip, RADIUS_SECRET } from "../../support/world/files.js";
import { RemoteLns } from "../../support/world/remote-lns.js";
import { Callers } from "../callers.js";
import { TUNNEL_SECRET } from "../formats/l2tp.js";
import {
  ATTRIBUTES,
  attribute,
  checkRadius,
  pair,
  profileAttribute,
  REMOTE_LNS,
  signed,
  valuesOf,
} from "../formats/radius.js";
import { cut, item, join, uint } from "../mutate.js";
import { BYSTANDER } from "../settings.js";
import { Stage } from "../stage.js";
import type { Target } from "../trial.js";

const SERVER = "192.0.2.200";
/** The types of attribute by which a request names a session. */
const NAMING = [1, 5, 8, 31, 44, 50, 87];
const NAMING6 = ["Framed-IPv6-Address", "Framed-IPv6-Prefix", "Delegated-IPv6-Prefix"] as const;
const SOMETIMES = [
  "set secondary_radius 192.0.2.201",
  "set radius_require_message_authenticator yes",
  "set radius_accounting_on_off yes",
  "set max_sessions_per_user 2",
];

/** The daemon's own stream, with a stand-in for the socket under it. Gives the way to speak on the latest. */
function useTls(stage: Stage): (bytes: Buffer) => void {
  const { dice, trial, world } = stage;
  const tls = createRequire(import.meta.url)("node:tls");
  const { connect } = tls;
  let speak = (_bytes: Buffer) => {};
  tls.connect = () => {
    const socket = new EventEmitter();
    let waiting: Buffer[] = [];
    const flush = () => {
      const chunks = cut(dice, join(...waiting));
      waiting = [];
      for (const chunk of chunks) socket.emit("data", chunk);
      if (!stage.hushed && dice.chance(0.02))
        socket.emit(...dice.pick([["close"], ["error", new Error("cut")]] as [string][]));
    };
    const say = (bytes: Buffer) => void (waiting.push(bytes) === 1 && world.network.later(flush));
    const write = (packet: Buffer, then: () => void) => {
      if (packet[0] > DISCONNECT) checkRadius(packet);
      else stage.askRadius(packet, say);
      world.network.later(then);
    };
    const same = () => socket;
    speak = say;
    world.network.later(() => socket.emit("secureConnect"));
    return Object.assign(socket, { write, setNoDelay: same, setKeepAlive: same, unref: same, destroy: same });
  };
  trial.finally(() => Object.assign(tls, { connect }));
  world.dialler = tlsDialler((error) => world.network.faults.push(error));
  // The stand-in takes any file for a certificate, but loading a configuration would not.
  const files = ["ca-file", "certificate", "key-file"].map((row) => `${row} "${fileURLToPath(import.meta.url)}"`);
  const block = ["radius server safe", `address ${SERVER}`, "transport tls", `secret ${RADIUS_SECRET}`, ...files];
  const { blocks } = parseStartupConfig(Buffer.from(block.join("\n ")), "startup-config", new Findings());
  const old = configurationOf(stage.files);
  const settings = { ...old.settings, radius_servers: ["safe"], radius_accounting_servers: ["safe"] };
  const wanted = { ...old.wanted, settings, blocks: { ...old.wanted.blocks, radiusServers: blocks.radiusServers } };
  world.control.reconfigure({ ...old, settings, wanted });
  return (bytes) => speak(bytes);
}

const namesIn = (packet: Buffer) =>
  NAMING.flatMap((type) => valuesOf(packet, type).map((value) => item(ATTRIBUTES, type, value)));

/** Whether a request names the bystander. Its accounting does not tell all, and may not have been sent yet. */
function namesBystander({ world, bystander, radiusRequests }: Stage): (packet: Buffer) => boolean {
  const { sid, accountId, grant } = world.control.sessions.get(bystander.sid).state;
  const folded = (name: Buffer) => name.toString("latin1").toLowerCase();
  const names = [
    pair("NAS-Port", `${sid}`),
    pair("Acct-Session-Id", accountId),
    pair("User-Name", BYSTANDER.name),
    pair("Framed-IP-Address", BYSTANDER.address),
    ...radiusRequests.filter((request) => request.includes(BYSTANDER.name)).flatMap(namesIn),
  ].map(folded);
  const { linkPrefixes = [], delegated = [] } = grant.lease6?.holding ?? {};
  const isWithin = (value: Prefix6 | bigint | undefined) => {
    const named = typeof value === "bigint" ? hostPrefix6(value) : value;
    return [...linkPrefixes, ...delegated].some(
      (held) => held.length <= named?.length && contains6(held, named.network),
    );
  };
  return (packet) =>
    namesIn(packet).some((name) => names.includes(folded(name))) ||
    NAMING6.map((name) => attributes[name]).some(({ type, codec }) =>
      valuesOf(packet, type).some((value) => isWithin(codec.decode(value))),
    );
}

export const radius: Target = async (trial) => {
  const { dice } = trial;
  const stage = new Stage(trial, dice.some(SOMETIMES, 0.3).join("\n"));
  const { world, radiusRequests } = stage;
  const overTls = dice.chance(0.3) ? useTls(stage) : undefined;
  await world.load(...dice.some(["autothrottle", "autosnoop"]));
  await stage.seatBystander("l2tp");
  await stage.pass(100);
  stage.radiusHeat = dice.pick([0.1, 0.4, 0.8]);
  new RemoteLns(world.network, REMOTE_LNS, { secret: TUNNEL_SECRET });
  const isForbidden = namesBystander(stage);
  const sent: Buffer[] = [];
  const send = (packet: Buffer) => {
    // A server that has the secret may end whom it likes.
    if (isForbidden(packet)) return;
    trial.input("request", packet);
    if (overTls) overTls(packet);
    else
      world.control.dae.receive(
        packet,
        { address: ip(dice.chance(0.95) ? SERVER : "192.0.2.9"), port: 9 },
        checkRadius,
      );
  };
  const request = () => {
    const about = dice.pick(radiusRequests.slice(-8)) ?? Buffer.alloc(20);
    const code = dice.pick([COA, COA, COA, DISCONNECT]);
    const changes = code === COA ? dice.upTo(3, () => profileAttribute(dice, 0.2)) : [];
    const stamp = attribute("Event-Timestamp", uint(4, world.wallSeconds + dice.pick([0, 0, 0, -1000])));
    const more = dice.some([stamp, attribute("Proxy-State", dice.blob(253))], 0.2);
    const start = Buffer.alloc(20).fill(dice.below(256), 1, 2);
    sent.push(signed(dice, code, start, [...dice.some(namesIn(about), 0.4), ...changes, ...more], dice.chance(0.3)));
    send(dice.chance(0.9) ? sent[sent.length - 1] : dice.pick(sent));
  };
  const callers = new Callers(stage, (name, login) => world.dial(name, { ...login, silent: false }));
  const dial = () => callers.dial(dice.pick(["bob", "dave@north", `user${dice.below(20)}`]));
  const onward = () => dice.pick(callers.actions)();
  await stage.play(90, dial, dial, dial, request, request, request, request, onward);
  if (!overTls && dice.chance(0.3)) await stage.restart();
  await stage.finish();
};
