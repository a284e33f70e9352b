// An IPv6 address is a bigint, so `typeof` tells it from an IPv4 one. None of this is for the packet path.
import { createRequire } from "node:module";
import { contains, formatIpv4, formatPrefix, type Prefix, parseIpv4, parsePrefix } from "./addresses.js";

// An import would have Node scan its source in every thread, which leaves 8 MiB resident.
const require = createRequire(import.meta.url);
const ipaddr: typeof import("ipaddr.js") = require("ipaddr.js");

export interface Prefix6 {
  readonly network: bigint;
  readonly length: number;
}

export type IpAddress = number | bigint;
export type IpPrefix = Prefix | Prefix6;

/** RFC 4291 §2.4 */
export const LINK_LOCAL: Prefix6 = { network: 0xfe80n << 112n, length: 10 };
export const MULTICAST: Prefix6 = { network: 0xffn << 120n, length: 8 };

const LOW_HALF = (1n << 64n) - 1n;
const SPANS = Array.from({ length: 129 }, (_, length) => 1n << BigInt(128 - length));

export function readIpv6(bytes: Buffer, at = 0): bigint {
  return (bytes.readBigUInt64BE(at) << 64n) | bytes.readBigUInt64BE(at + 8);
}

export function ipv6Bytes(address: bigint): Buffer {
  const bytes = Buffer.allocUnsafe(16);
  bytes.writeBigUInt64BE(address >> 64n);
  bytes.writeBigUInt64BE(address & LOW_HALF, 8);
  return bytes;
}

/** Any form of RFC 4291 §2.2, with no zone. */
export function parseIpv6(text: string): bigint | undefined {
  // The library reads the dotted form loosely, and takes ::a.b.c.d for ::ffff:a.b.c.d.
  const hex = text.replace(/(?<=:)[^:]*\.[^:]*$/, (dotted) => {
    const last = parseIpv4(dotted);
    return last === undefined ? "?" : `${(last >>> 16).toString(16)}:${(last & 0xffff).toString(16)}`;
  });
  if (!/^[\da-f:]+$/i.test(hex) || !ipaddr.IPv6.isValid(hex)) return undefined;
  return readIpv6(Buffer.from(ipaddr.IPv6.parse(hex).toByteArray()));
}

/** RFC 5952 */
export function formatIpv6(address: bigint): string {
  return new ipaddr.IPv6([...ipv6Bytes(address)]).toRFC5952String();
}

/** With the host bits cleared. */
export function prefix6Of(address: bigint, length: number): Prefix6 {
  const hostBits = BigInt(128 - length);
  return { network: (address >> hostBits) << hostBits, length };
}

/** How many addresses a prefix of this length has. */
export function span6(length: number): bigint {
  return SPANS[length] as bigint;
}

export function lastOf6({ network, length }: Prefix6): bigint {
  return network + span6(length) - 1n;
}

export function hostPrefix6(network: bigint): Prefix6 {
  return { network, length: 128 };
}

/** `ADDRESS/LEN`, or a bare address as a /128. */
export function parsePrefix6(text: string): Prefix6 | undefined {
  const [, addressText = "", lengthText = "128"] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseIpv6(addressText);
  return address === undefined || Number(lengthText) > 128 ? undefined : prefix6Of(address, Number(lengthText));
}

export function formatPrefix6({ network, length }: Prefix6): string {
  return `${formatIpv6(network)}/${length}`;
}

export function contains6(prefix: Prefix6, address: bigint): boolean {
  return prefix6Of(address, prefix.length).network === prefix.network;
}

export function overlap6(a: Prefix6, b: Prefix6): boolean {
  return a.length <= b.length ? contains6(a, b.network) : contains6(b, a.network);
}

/** Stands for the prefix in a Map. Not a bigint, of which V8 hashes only the low 64 bits: in a prefix they are zero. */
export function prefix6Key({ network, length }: Prefix6): string {
  return `${network.toString(16)}/${length}`;
}

export function isPrefix6(prefix: IpPrefix): prefix is Prefix6 {
  return typeof prefix.network === "bigint";
}

export function parseIp(text: string): IpAddress | undefined {
  return text.includes(":") ? parseIpv6(text) : parseIpv4(text);
}

export function formatIp(address: IpAddress): string {
  return typeof address === "bigint" ? formatIpv6(address) : formatIpv4(address);
}

/** `192.0.2.1:1701` or `[2001:db8::1]:1701` */
export function formatEndpoint(address: IpAddress, port: number): string {
  return typeof address === "bigint" ? `[${formatIpv6(address)}]:${port}` : `${formatIpv4(address)}:${port}`;
}

export function parseIpPrefix(text: string): IpPrefix | undefined {
  return text.includes(":") ? parsePrefix6(text) : parsePrefix(text);
}

export function formatIpPrefix(prefix: IpPrefix): string {
  return isPrefix6(prefix) ? formatPrefix6(prefix) : formatPrefix(prefix);
}

export function containsIp(prefix: IpPrefix, address: IpAddress): boolean {
  if (isPrefix6(prefix)) return typeof address === "bigint" && contains6(prefix, address);
  return typeof address === "number" && contains(prefix, address);
}
