// Finding sessions. It walks them all: an index for parts of names would cost every login more than it saves here.
import type { Arguments } from "../../control/form.js";
import { type Prefix, parseMac, parsePrefix } from "../../protocol/addresses.js";
import { type Prefix6, parsePrefix6, span6 } from "../../protocol/addresses6.js";
import type { Octets } from "../../protocol/bytes.js";
import type { SessionState } from "../../session/state.js";
import type { ShownSession, ShownSessions } from "../shown.js";
import { octetsOf } from "./data.js";
import { standingOf } from "./session-view.js";

export const FILTERS = {
  search: { type: "text" },
  state: { type: "text", choices: ["established", "pending", "terminating"] },
  type: { type: "text", choices: ["l2tp", "pppoe", "pptp"] },
  "tunnel-id": { type: "number", max: 0xffff },
  interface: { type: "text" },
  realm: { type: "text" },
  username: { type: "text" },
} as const;

export type Filter = Partial<Arguments<typeof FILTERS>>;
type Test = (state: SessionState) => boolean;

/** To look at the clock after each would double the time. */
const PER_STEP = 128;

/** Only ASCII letters match in either case, since the encoding of the rest is unknown. */
function patternOf(part: Octets): string {
  return part.replace(/./gs, (char) =>
    /[a-z]/i.test(char)
      ? `[${char.toLowerCase()}${char.toUpperCase()}]`
      : `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}

function hasText(text: string): Test {
  const pattern = new RegExp(patternOf(octetsOf(text)));
  const has = (octets: string | undefined): boolean => octets !== undefined && pattern.test(octets);
  // With PPPoE the calling number is the MAC address, in which any two digits would be found.
  const ofMac = /[:-]/.test(text);
  return ({ name, givenName, link }) =>
    has(name ?? givenName) ||
    has(link.line?.circuitId) ||
    has(link.line?.remoteId) ||
    ((ofMac || link.encapsulation.carrier !== "pppoe") && has(link.callingStation));
}

/** `10.0.3` and `10.0.3.` stand for 10.0.3.0/24. */
function prefixIn(text: string): Prefix | undefined {
  if (!/^\d+\.(\d+\.?|\d+\.\d+\.?)?$/.test(text)) return text.includes(".") ? parsePrefix(text) : undefined;
  const parts = text.split(".").filter((part) => part !== "");
  return parsePrefix(`${[...parts, 0, 0, 0].slice(0, 4).join(".")}/${parts.length * 8}`);
}

function hasIpv4({ network: first, length }: Prefix): Test {
  const end = first + 2 ** (32 - length);
  const overlaps = (route: Prefix): boolean => route.network < end && first < route.network + 2 ** (32 - route.length);
  return ({ grant, ending }) => {
    if (ending || !grant?.lease) return false;
    const { address, routes } = grant.lease;
    return (address >= first && address < end) || routes.some(overlaps);
  };
}

function hasIpv6({ network: first, length }: Prefix6): Test {
  const end = first + span6(length);
  const overlaps = (held: Prefix6): boolean => held.network < end && first < held.network + span6(held.length);
  return ({ grant, ending }) => {
    if (ending || !grant?.lease6) return false;
    const { address, linkPrefixes, delegated, routes } = grant.lease6.holding;
    if (address !== undefined && address >= first && address < end) return true;
    return linkPrefixes.some(overlaps) || delegated.some(overlaps) || routes.some(overlaps);
  };
}

function searchFor(text: string): Test {
  const [prefix, prefix6, upper] = [prefixIn(text), parsePrefix6(text), text.toUpperCase()];
  const digits = /^[\da-f]{4}(\.?[\da-f]{4}){2}$/i.test(text) ? text.replaceAll(".", "").match(/../g) : undefined;
  const mac = parseMac(digits?.join(":") ?? text);
  const tests = [hasText(text)];
  if (prefix) tests.push(hasIpv4(prefix));
  if (prefix6) tests.push(hasIpv6(prefix6));
  if (mac !== undefined)
    tests.push(({ link: { encapsulation: on } }) => on.carrier === "pppoe" && on.clientMac === mac);
  if (/^\d+$/.test(text)) tests.push(({ sid }) => sid === Number(text));
  if (/^[\dA-F]{16}$/.test(upper)) tests.push(({ accountId }) => accountId === upper);
  return tests.reduce((a, b) => (state) => a(state) || b(state));
}

function testsOf({ search, state, type, "tunnel-id": tunnel, interface: port, realm, username }: Filter): Test[] {
  const tests: Test[] = [];
  const name = username === undefined ? undefined : octetsOf(username);
  if (state) tests.push((each) => standingOf(each) === state);
  if (type) tests.push(({ link }) => link.encapsulation.carrier === type);
  if (tunnel) tests.push((each) => each.link.tunnelId === tunnel || each.relay?.leg?.tunnelId === tunnel);
  if (port) tests.push(({ link }) => link.interfaceName === port);
  if (realm) tests.push((each) => each.realm?.name === realm);
  if (name) tests.push((each) => (each.name ?? each.givenName) === name);
  if (search) tests.push(searchFor(search));
  return tests;
}

export function testOf(filter: Filter, also?: Test): Test {
  const tests = [...testsOf(filter), ...(also ? [also] : [])];
  return tests.length === 0 ? () => true : tests.reduce((a, b) => (state) => a(state) && b(state));
}

/** In the order of their numbers, with undefined steps between them. */
export function* matching(
  sessions: Pick<ShownSessions, "bySid">,
  filter: Filter,
  also?: Test,
): Generator<ShownSession | undefined> {
  const test = testOf(filter, also);
  for (const session of sessions.bySid()) yield session && test(session.state) ? session : undefined;
}

export interface Page {
  readonly total: number;
  readonly found: readonly ShownSession[];
  /** The `after` of the next page. Unlike an offset, it skips and repeats nobody as sessions come and go. */
  readonly next: number | null;
}

/** It takes the sessions in the order that is quickest to walk, and keeps only the lowest numbers. */
export function* pageOf(all: Iterable<ShownSession>, test: Test, after: number, limit: number): Generator<void, Page> {
  const kept: ShownSession[] = [];
  let [total, steps, highest] = [0, 0, Number.POSITIVE_INFINITY];
  const trim = (): void => {
    if (kept.sort((a, b) => a.sid - b.sid).splice(limit).length > 0) highest = kept.at(-1)?.sid ?? 0;
  };
  for (const session of all) {
    const { state } = session;
    if (test(state)) {
      total++;
      if (state.sid > after && state.sid < highest && kept.push(session) === 2 * limit) trim();
    }
    if (++steps % PER_STEP === 0) yield;
  }
  trim();
  return { total, found: kept, next: Number.isFinite(highest) ? highest : null };
}
