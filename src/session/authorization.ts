// What Disconnect and CoA requests do to sessions (RFC 5176 §3).

import type { DaeRequest, Nak } from "../aaa/dae.js";
import {
  type Amendment,
  amendmentFrom,
  isFamilyPair,
  type NameServer,
  type Profile,
  profileFrom,
} from "../aaa/profile.js";
import type { Ipv6Holding, Ipv6Profile } from "../aaa/profile6.js";
import { namesIn } from "../aaa/radius-lists.js";
import type { Realms } from "../aaa/realms.js";
import { MAX_SESSIONS } from "../forward/table.js";
import { prefixKey } from "../protocol/addresses.js";
import { hostPrefix6, lastOf6, type Prefix6, prefix6Key } from "../protocol/addresses6.js";
import { foldCase, Malformed, NO_OCTETS, type Octets } from "../protocol/bytes.js";
import type { AttributeName, Attributes } from "../protocol/radius/attributes.js";
import { meansPool } from "../protocol/radius/framed-address.js";
import { POLICY_NAMES } from "../protocol/radius/policy.js";
import { tunnelTargets } from "../protocol/radius/tunnel-sets.js";
import type { Addressing } from "./addressing.js";
import { multilinkAccountOf } from "./bundle-link.js";
import type { Ipv6Addressing } from "./ipv6/addressing.js";
import { staticKeys } from "./leasing.js";
import { HookFailure, radiusReset, radiusResponse } from "./plugins/hooks.js";
import type { Plugins } from "./plugins/plugins.js";
import type { Session } from "./session.js";
import type { Sessions } from "./sessions.js";
import { profileOf, type SessionState } from "./state.js";
import { radiusNameOf, sameUser, serverListsOf } from "./users.js";

export interface AuthorizationServices {
  readonly sessions: Sessions;
  readonly addressing: Pick<Addressing, "routedTo">;
  readonly ipv6: Pick<Ipv6Addressing, "routedTo">;
  readonly plugins: Plugins;
  now(): number;
  realms(): Realms;
}

/** What a request says about whom it is for. */
interface Identity {
  readonly sids: readonly number[];
  readonly accountIds: readonly string[];
  /** Acct-Multi-Session-Id, which is the Acct-Session-Id of a bundle's first link. */
  readonly bundleIds: readonly string[];
  /** The sessions to which the IPv4 addresses given are routed. */
  readonly holders: readonly number[];
  /** An IPv6 address is among them as a /128. */
  readonly prefixes: readonly Prefix6[];
  readonly names: readonly Octets[];
  readonly callers: readonly Octets[];
}

const IDENTIFYING: readonly AttributeName[] = [
  "NAS-Port",
  "Acct-Session-Id",
  "Acct-Multi-Session-Id",
  "Framed-IP-Address",
  "Framed-IPv6-Address",
  "Framed-IPv6-Prefix",
  "Delegated-IPv6-Prefix",
  "NAS-Port-Id",
  "User-Name",
  "Calling-Station-Id",
  "Called-Station-Id",
  "NAS-Port-Type",
];
const CHANGEABLE: readonly AttributeName[] = [...POLICY_NAMES, "Acct-Interim-Interval", "Class"];
/** Billing systems send a whole Access-Accept or accounting record again, so these may come if they change nothing. */
const REPEATABLE =
  /^Acct-|^Tunnel-|^Framed-(Route|Pool|MTU|IPv6-Route|Interface-Id)$|IPv6-(Prefix-)?Pool$|^DNS-Server-IPv6|-(Primary|Secondary)-(DNS|NBNS)/;
const UNDERSTOOD: readonly string[] = [...IDENTIFYING, ...CHANGEABLE];

const NOT_FOUND: Nak = { cause: "Session-Context-Not-Found", detail: "no session matches" };
/** Accounting has to be able to repeat it. */
const MAX_TIMEOUT = 2 ** 32 - 1;

/** Each session's latest CoA. A slow plugin holds up those behind it, and no other session's. */
const latestChange = new WeakMap<Session, Promise<unknown>>();

/** An empty value is a blank in the sender's records. It must not match every session that has none. */
const filled = (values: readonly Octets[] = []): Octets[] => values.filter((value) => value !== "");

/** A wider prefix that merely starts with a session's is not that session's. */
const endsOf = (prefix: Prefix6): bigint[] => [prefix.network, lastOf6(prefix)];

function identityOf({ addressing }: AuthorizationServices, given: Attributes): Identity {
  const ipv4 = (given["Framed-IP-Address"] ?? []).filter((address) => !meansPool(address));
  const hosts = (given["Framed-IPv6-Address"] ?? []).map(hostPrefix6);
  const prefixes = [...hosts, ...(given["Framed-IPv6-Prefix"] ?? []), ...(given["Delegated-IPv6-Prefix"] ?? [])];
  return {
    sids: given["NAS-Port"] ?? [],
    accountIds: filled(given["Acct-Session-Id"]).map((id) => id.toUpperCase()),
    bundleIds: filled(given["Acct-Multi-Session-Id"]).map((id) => id.toUpperCase()),
    holders: ipv4.map((address) => addressing.routedTo(address)),
    prefixes: prefixes.filter(({ network }) => network !== 0n),
    names: filled(given["User-Name"]),
    callers: filled(given["Calling-Station-Id"]).map(foldCase),
  };
}

/** Undefined if nobody is named. */
function candidates(
  { sessions, ipv6 }: AuthorizationServices,
  { sids: [sid], accountIds, bundleIds, holders: [holder], prefixes: [prefix], names: [name], callers }: Identity,
): (Session | undefined)[] | undefined {
  const id = accountIds[0] ?? bundleIds[0];
  if (sid !== undefined) return [sessions.get(sid)];
  if (id !== undefined) return [sessions.byAccountId(id)];
  if (holder !== undefined) return [sessions.get(holder)];
  if (name !== undefined) return sessions.knownAs(name);
  if (prefix !== undefined) return [sessions.get(ipv6.routedTo(prefix.network))];
  return callers.length > 0 ? [...sessions.all()] : undefined;
}

/** One provider's servers have no say over another's subscribers. */
function answersTo(state: SessionState, servers: readonly string[], realms: Realms): boolean {
  if (servers.length === 0) return true;
  const { authentication, accounting } = serverListsOf(state, realms);
  return [...namesIn(authentication), ...namesIn(accounting)].some((name) => servers.includes(name));
}

/** The one that was granted, or the one in its records. A session that has neither is not told apart by it. */
function mayHaveInterfaceId(state: SessionState, id: bigint): boolean {
  const known = [profileOf(state).ipv6.interfaceId, state.grant?.lease6?.holding.interfaceId];
  return known.includes(id) || known.every((each) => each === undefined);
}

/** Every session with which all the identifying attributes agree. */
function find(services: AuthorizationServices, { attributes: given, servers }: DaeRequest): Session[] | Nak {
  const identity = identityOf(services, given);
  const { sids, accountIds, bundleIds, holders, prefixes, names, callers } = identity;
  if (sids.some((sid) => sid < 1 || sid > MAX_SESSIONS)) {
    return { cause: "Invalid-Request", detail: `NAS-Port is not from 1 to ${MAX_SESSIONS}` };
  }
  // These can narrow the choice, but name nobody: a whole VLAN may share one NAS-Port-Id.
  const portIds = filled(given["NAS-Port-Id"]);
  const [called, portTypes] = [filled(given["Called-Station-Id"]), given["NAS-Port-Type"] ?? []];
  const interfaceIds = given["Framed-Interface-Id"]?.filter((id) => id !== 0n) ?? [];
  const found = candidates(services, identity)?.filter((session): session is Session => {
    if (!session?.live || !answersTo(session.state, servers, services.realms())) return false;
    const { sid, accountId, name, link } = session.state;
    // The sender cannot know that a prefix which it granted was shared, or could not be given.
    const has = (prefix: Prefix6): boolean =>
      endsOf(prefix).every((address) => services.ipv6.routedTo(address) === sid) ||
      staticKeys(profileOf(session.state).ipv6).includes(prefix6Key(prefix));
    return (
      sids.every((port) => port === sid) &&
      accountIds.every((id) => id === accountId) &&
      bundleIds.every((id) => id === (multilinkAccountOf(session.state, accountId)?.id ?? accountId)) &&
      interfaceIds.every((id) => mayHaveInterfaceId(session.state, id)) &&
      holders.every((holder) => holder === sid) &&
      prefixes.every(has) &&
      portIds.every((id) => id === (link.portId ?? id)) &&
      names.every((user) => user === name || user === radiusNameOf(session.state)) &&
      callers.every((id) => id === foldCase(link.callingStation)) &&
      called.every((id) => id === link.calledStation) &&
      portTypes.every((type) => type === link.portType)
    );
  });
  if (!found) return { cause: "Missing-Attribute", detail: "it names no session" };
  const [first] = found;
  // alice@a and alice@b may both be alice to RADIUS, and only one of them is meant.
  if (first && names.length > 0 && found.some(({ state }) => !sameUser(state, first.state))) {
    return { cause: "Multiple-Session-Selection-Unsupported", detail: "users of several realms have that name" };
  }
  return first ? found : NOT_FOUND;
}

/** Attributes that it does not know are passed over: billing tools send whole accounting records back. */
export function disconnect(services: AuthorizationServices, request: DaeRequest): Nak | undefined {
  const found = find(services, request);
  if (!Array.isArray(found)) return found;
  for (const session of found) session.end("disconnectRequest");
  return undefined;
}

function agrees(wanted: Ipv6Profile, held: Ipv6Profile, holding: Ipv6Holding | undefined): boolean {
  const routes = held.routes.map(prefix6Key);
  return (
    wanted.routes.every((route) => routes.includes(prefix6Key(route))) &&
    wanted.dns.every((server) => held.dns.includes(server)) &&
    [undefined, held.interfaceId, holding?.interfaceId].includes(wanted.interfaceId) &&
    [undefined, held.linkPool].includes(wanted.linkPool) &&
    [undefined, held.delegationPool].includes(wanted.delegationPool)
  );
}

/** Whether it names a family, and not as the login did. */
function switchesFamily(wanted: Profile, held: Profile, pairs: readonly Octets[] = []): boolean {
  const named = pairs.filter(isFamilyPair).map((pair) => foldCase(pair).slice(0, 4));
  return (
    (named.includes("ipv4") && wanted.ipv4Off !== held.ipv4Off) ||
    (named.includes("ipv6") && wanted.ipv6.off !== held.ipv6.off)
  );
}

function namesOtherLns(attributes: Attributes, { tunnels: held }: Profile): boolean {
  if (!Object.keys(attributes).some((name) => name.startsWith("Tunnel-"))) return false;
  // The secret counts only when a tunnel opens, and senders differ in how they hide it here.
  const wanted = tunnelTargets({ ...attributes, "Tunnel-Password": [] }, () => {});
  if (wanted instanceof Malformed || held instanceof Malformed || wanted.length === 0) return true;
  return wanted.some(({ address, port }) => !held.some((lns) => lns.address === address && lns.port === port));
}

/** What `wanted` has that was settled otherwise at login, if anything. */
function settledOtherwise(wanted: Profile, attributes: Attributes, state: SessionState): string | undefined {
  const held = profileOf(state);
  const differs = (field: "mtu" | NameServer): boolean => wanted[field] !== undefined && wanted[field] !== held[field];
  if (wanted.routes.some((route) => !held.routes.map(prefixKey).includes(prefixKey(route)))) return "Framed-Route";
  if (switchesFamily(wanted, held, attributes["Cisco-AVPair"])) return "the choice of IPv4 and IPv6";
  if (namesOtherLns(attributes, held)) return "the LNS";
  if (!agrees(wanted.ipv6, held.ipv6, state.grant?.lease6?.holding)) return "an IPv6 route, pool, id or DNS server";
  if (wanted.pools.some((pool) => !held.pools.includes(pool))) return "Framed-Pool";
  if (differs("primaryNbns") || differs("secondaryNbns")) return "an NBNS server";
  if (differs("mtu")) return "Framed-MTU";
  return differs("primaryDns") || differs("secondaryDns") ? "a DNS server" : undefined;
}

/** What it asks to change, unless some of it cannot be done. */
function readChange({ attributes, others }: DaeRequest, found: readonly Session[]): Amendment | Nak {
  const unchangeable = (what: string): Nak => ({ cause: "Unsupported-Attribute", detail: `${what} cannot be changed` });
  const stranger =
    others[0] ?? Object.keys(attributes).find((name) => !UNDERSTOOD.includes(name) && !REPEATABLE.test(name));
  if (stranger) return unchangeable(stranger);
  const invalid: string[] = [];
  const wanted = profileFrom(attributes, (text) => invalid.push(text));
  if (wanted instanceof Malformed) return { cause: "Invalid-Request", detail: wanted.reason };
  if (wanted.ipv6.fault) invalid.push(wanted.ipv6.fault);
  if (invalid[0]) return { cause: "Invalid-Attribute-Value", detail: invalid[0] };
  const [settled] = found.flatMap((session) => settledOtherwise(wanted, attributes, session.state) ?? []);
  return settled ? unchangeable(settled) : (amendmentFrom(attributes, () => {}) as Amendment);
}

async function planFor(
  { plugins, now }: AuthorizationServices,
  session: Session,
  asked: Amendment,
  attributes: Attributes,
): Promise<Amendment | Nak> {
  const { state } = session;
  const amendment = { ...(await radiusReset(plugins, state)), ...asked };
  // The time that is granted counts from now, unless it is our own record that has come back.
  const echoed = attributes["Acct-Status-Type"] && asked.sessionTimeout === profileOf(session.state).sessionTimeout;
  if (asked.sessionTimeout && !echoed) {
    const used = Math.round((now() - state.startedAt) / 1000);
    amendment.sessionTimeout = Math.min(MAX_TIMEOUT, used + asked.sessionTimeout);
  }
  const profile = { ...profileOf(session.state), ...amendment };
  const pairs = attributes["Cisco-AVPair"]?.filter((pair) => !isFamilyPair(pair)) ?? [];
  const read = await radiusResponse(plugins, state, state.name ?? NO_OCTETS, profile, pairs);
  if (read.unknown[0]) return { cause: "Unsupported-Attribute", detail: `no loaded plugin knows ${read.unknown[0]}` };
  if (read.invalid[0]) return { cause: "Invalid-Attribute-Value", detail: read.invalid[0] };
  return { ...amendment, ...read.amendment };
}

/** Every plugin is heard for every session before anything is changed. */
async function carryOut(
  services: AuthorizationServices,
  found: readonly Session[],
  asked: Amendment,
  attributes: Attributes,
): Promise<Nak | undefined> {
  const plans = new Map<Session, Amendment>();
  try {
    for (const session of found) {
      if (!session.live) continue;
      const plan = await planFor(services, session, asked, attributes);
      if ("cause" in plan) return plan;
      plans.set(session, plan);
    }
  } catch (error) {
    if (error instanceof HookFailure) return { cause: "Resources-Unavailable", detail: `plugin ${error.message}` };
    throw error;
  }
  if (!found.some((session) => session.live)) return NOT_FOUND;
  const [why] = [...plans].flatMap(([session, plan]) => (session.live && session.whyUnamendable(plan)) || []);
  if (why) return { cause: "Invalid-Request", detail: why };
  for (const [session, plan] of plans) session.amend(plan);
  return undefined;
}

/** Changes only what the request names: all of it, in every session that matches on its arrival, or else nothing. */
export async function changeAuthorization(
  services: AuthorizationServices,
  request: DaeRequest,
): Promise<Nak | undefined> {
  const found = find(services, request);
  if (!Array.isArray(found)) return found;
  const asked = readChange(request, found);
  if ("cause" in asked) return asked;
  const earlier = Promise.allSettled(found.map((session) => latestChange.get(session)));
  const done = earlier.then(() => carryOut(services, found, asked, request.attributes));
  for (const session of found) latestChange.set(session, done);
  return done;
}
