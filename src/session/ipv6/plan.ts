// From a profile and the settings to a lease: which source of prefixes wins, and what the client is told.
import type { Ipv6Profile } from "../../aaa/profile6.js";
import { formatIpv6, hostPrefix6, overlap6, type Prefix6, prefix6Of, span6 } from "../../protocol/addresses6.js";
import { foldCase, md5, type Octets, toBuffer, utf8 } from "../../protocol/bytes.js";
import { type Claim, type Ipv6Lease, SERVER_ID } from "./lease.js";
import type { PoolUse } from "./pool.js";
import type { Ipv6Settings } from "./settings.js";

export interface Wish extends Prefix6 {
  readonly use: Claim["use"];
  readonly metric: number;
}

/** One login's access to the prefixes. Each failure has been logged. */
export interface Claimant {
  readonly sid: number;
  readonly name: Octets;
  isFree(prefix: Prefix6): boolean;
  /** @param via the block that it lies in, if it needs no route of its own */
  claim(wish: Wish, via?: Prefix6): Claim | undefined;
  take(pool: Octets, use: PoolUse): Claim | undefined;
  warn(text: string): void;
}

/** With these many, an advertisement and a reply fit in the least MTU. More are routed all the same. */
const MAX_ANNOUNCED = 16;
/** For a client that has no id of its own, and for IA_NA in a link's own prefix. */
const CLIENT_ID = 2n;
const NONE: readonly never[] = [];

const lowHalf = (address: bigint): bigint => address & (span6(64) - 1n);
const wish = ({ network, length }: Prefix6, use: Wish["use"], metric = 0): Wish => ({ network, length, use, metric });
const isUsableId = (id: bigint): boolean => id !== 0n && id !== SERVER_ID;
/** Most of a lease's lists are empty, and 500,000 sessions need not each have their own. */
const compact = <T>(list: readonly T[]): readonly T[] => (list.length === 0 ? NONE : list.slice());

export function sharedPrefix({ prefix }: Pick<Ipv6Settings, "prefix">): Prefix6 | undefined {
  return prefix === undefined ? undefined : prefix6Of(prefix, 64);
}

/** A Framed-IPv6-Prefix that names the shared /64 asks for no more than every link has. */
function ownLinkPrefixes(profile: Ipv6Profile, shared: Prefix6 | undefined): Prefix6[] {
  return profile.linkPrefixes.filter(({ network, length }) => length !== 64 || network !== shared?.network);
}

/** In the order of the profile. */
export function staticWishes(profile: Ipv6Profile, shared: Prefix6 | undefined): Wish[] {
  return [
    ...profile.routes.map((route) => wish(route, "route", route.metric)),
    ...profile.delegated.map((prefix) => wish(prefix, "delegated")),
    ...ownLinkPrefixes(profile, shared).map((prefix) => wish(prefix, "link")),
    ...(profile.address === undefined ? [] : [wish(hostPrefix6(profile.address), "address")]),
  ];
}

/**
 * The first half of an id in the shared /64. With no IPv4 address to put there it is one from 224.0.0.0/4, which no
 * subscriber can have: by the name, so that it is the same next time, or else by the session's number.
 */
function sharedWord(claimant: Claimant, shared: Prefix6, ipv4: number | undefined): number {
  if (ipv4 !== undefined) return ipv4;
  const byName = 0xe000_0000 + (md5(toBuffer(foldCase(claimant.name))).readUInt32BE() >>> 5);
  const free =
    claimant.name !== "" && claimant.isFree({ network: shared.network | (BigInt(byName) << 32n), length: 96 });
  return free ? byName : 0xe800_0000 + (claimant.sid % 2 ** 27);
}

/** The address is the first in the claim. */
function joinShared(
  claimant: Claimant,
  shared: Prefix6,
  id: bigint | undefined,
  ipv4: number | undefined,
): Claim | undefined {
  const byId = id !== undefined && claimant.claim(wish(hostPrefix6(shared.network | id), "address"), shared);
  if (byId) return byId;
  const network = shared.network | (BigInt(sharedWord(claimant, shared, ipv4)) << 32n);
  return claimant.claim(wish({ network, length: 96 }, "link"), shared);
}

function addressIn({ network, length }: Prefix6, id: bigint): bigint {
  return length === 128 ? network : network | (id & (span6(length) - 1n) || 1n);
}

export function planLease(
  claimant: Claimant,
  profile: Ipv6Profile,
  settings: Ipv6Settings,
  ipv4: number | undefined,
): Ipv6Lease {
  const shared = sharedPrefix(settings);
  const wishes = staticWishes(profile, shared);
  const wants = (use: Wish["use"]): boolean => wishes.some((candidate) => candidate.use === use);
  const setting = (name: string): Octets | undefined => (name === "" ? undefined : utf8(name));
  const asksForShared = profile.linkPrefixes.length > 0;
  const defaultLinkPool = wants("address") || asksForShared ? undefined : setting(settings.linkPool);
  const linkPool = wants("link") ? undefined : (profile.linkPool ?? defaultLinkPool);
  const delegationPool = wants("delegated") ? undefined : (profile.delegationPool ?? setting(settings.delegationPool));

  const ownLink = wants("link") || linkPool !== undefined;
  let id = profile.interfaceId;
  if (id !== undefined && !isUsableId(id)) {
    claimant.warn(`Framed-Interface-Id ${formatIpv6(id)} is ignored: it is zero, or the id of our own end`);
    id = undefined;
  }
  const byWidth = wishes.toSorted((a, b) => a.length - b.length);
  const granted = new Map(byWidth.map((each) => [each, claimant.claim(each)]));
  // The client hears of them in the order of the profile, as it did from l2tpns: many routers use only the first.
  const claims = wishes.flatMap((each) => granted.get(each) ?? []);
  const got = (use: Wish["use"]): Claim[] => claims.filter((claim) => claim.use === use);
  let address = got("address")[0]?.network;
  const add = (claim: Claim | undefined): void => void (claim && claims.push(claim));
  if (linkPool !== undefined) add(claimant.take(linkPool, "link"));
  if (delegationPool !== undefined) add(claimant.take(delegationPool, "delegated"));

  const links = got("link");
  if (shared && !ownLink && !wants("address")) {
    const joined = joinShared(claimant, shared, id, ipv4);
    add(joined);
    address = joined?.network;
    id = undefined;
  }
  if (address !== undefined && isUsableId(lowHalf(address))) id ??= lowHalf(address);
  address ??= links.find((link) => link.length === 128)?.network;

  // A host forms an address only in a /64 (RFC 4862 §5.5.3).
  const advertised = links
    .filter((link) => link.length < 128)
    .map(({ network, length }) => ({ network, length: Math.max(length, 64), autonomous: length <= 64 }));
  if (address !== undefined && id === lowHalf(address) && advertised.length === 0) {
    advertised.push({ network: address - id, length: 64, autonomous: true });
  }

  // l2tpns delegates a Framed-IPv6-Route as well, and RADIUS servers that were set up for it rely on that.
  const [delegated, routes] = [got("delegated"), got("route")];
  const offered = [...delegated];
  if (delegationPool === undefined && !(ownLink && wants("delegated"))) {
    for (const route of routes) if (!offered.some((prefix) => overlap6(prefix, route))) offered.push(route);
    if (profile.routesFirst) offered.push(...offered.splice(0, delegated.length));
  }

  return {
    sid: claimant.sid,
    ids: { server: SERVER_ID, client: id ?? CLIENT_ID, forced: id !== undefined },
    holding: {
      address,
      interfaceId: id,
      linkPrefixes: compact(got("link")),
      delegated: compact(delegated),
      routes: compact(routes),
    },
    claims: compact(claims),
    advertised: compact(advertised.slice(0, MAX_ANNOUNCED)),
    address: address ?? (links[0] && addressIn(links[0], id ?? CLIENT_ID)),
    offered: compact(offered.slice(0, MAX_ANNOUNCED)),
    dns: profile.dns,
  };
}
