// Every `set` variable, once. The parser, the types, reload and docs/configuration.md all come from these rows.

import { NO_OCTETS, utf8 } from "../protocol/bytes.js";
import { domainName, etcdUrl, ipSenders, ipv6, listeningIpv6, searchList, server } from "./address-kinds.js";
import { socketPath } from "./control-socket.js";
import { listenAddress, tokens } from "./http.js";
import {
  absolutePath,
  authMethods,
  boolean,
  count,
  directory,
  integer,
  interfaceName,
  ipv4,
  type Kind,
  labelOrNone,
  listOf,
  logTarget,
  longSecret,
  octets,
  oneOf,
  orDefault,
  port,
  proxyUse,
  secret,
  senders,
  text,
} from "./kinds.js";
import { mppeKeyLengths, mppeModes, mppeUse } from "./mppe.js";
import { serverNames } from "./radius-rows.js";

export interface Variable<T> {
  readonly kind: Kind<T>;
  readonly initial: T;
  readonly help: string;
  /** When a change counts: at a reload, at the next start, or never, because of what `help` says. */
  readonly effect: "live" | "restart" | "needless";
}

const row =
  (effect: Variable<unknown>["effect"]) =>
  <T>(kind: Kind<T>, initial: NoInfer<T>, help: string): Variable<T> => ({ kind, initial, help, effect });
const live = row("live");
const restart = row("restart");
/** `help` says why it no longer means anything. */
const needless = row("needless");

const zeroIsDefault = <T>(declared: Variable<T>): Variable<T> => ({
  ...declared,
  kind: orDefault(declared.kind, declared.initial),
});

const LOOPBACK = 0x7f000001;
const seconds = (min: number): Kind<number> => integer(min, 86400);
const name = octets(253);
/** Accounting goes to the next port up. */
const radiusPort = port(0, 65534);

// biome-ignore format: one row to a line, so that it reads as a table
export const variables = {
  // The variables of l2tpns 2.4.1, in the order of its `show running-config`.
  debug: live(integer(0, 5), 0, "Log level: 0 critical, 1 errors, 2 logins and endings, 3 tunnels and causes, 4 calls, 5 control packets."),
  log_file: live(logTarget, "", "Empty for standard error, an absolute path, or `syslog:FACILITY`."),
  pid_file: restart(absolutePath, "", "Holds the process id while the daemon runs."),
  random_device: needless(text, "/dev/urandom", "random numbers come from the kernel, through OpenSSL"),
  l2tp_secret: live(secret, NO_OCTETS, "Shared with every LAC whose group has no secret, for tunnel authentication and hidden AVPs."),
  l2tp_mtu: zeroIsDefault(live(integer(576, 2600), 1500, "MTU of the path to the LACs. The MRU of new sessions, PPPoE too, is this less 38, and at most 1492.")),
  ppp_restart_time: live(integer(1, 60), 3, "Seconds between Configure-Requests, and between CHAP challenges."),
  ppp_max_configure: live(integer(1, 100), 10, "Unanswered Configure-Requests or challenges before giving up."),
  ppp_max_failure: live(integer(1, 100), 5, "Naks sent for an option before it is rejected."),
  ppp_keepalive: live(boolean, true, "Yes sends LCP echoes only on a silent link; no sends them regardless, at least every 10 s."),
  primary_dns: live(ipv4, 0, "First DNS server given by IPCP, unless the subscriber's profile names one."),
  secondary_dns: live(ipv4, 0, "Second DNS server, likewise."),
  primary_radius: live(server, 0, "The RADIUS server asked first."),
  secondary_radius: live(server, 0, "The RADIUS server asked when the primary is silent."),
  primary_radius_port: live(radiusPort, 1812, "Its authentication port; 0 means 1812. Accounting goes to the next port up."),
  secondary_radius_port: live(radiusPort, 0, "Likewise; 0 means the primary's."),
  radius_accounting: live(boolean, false, "Send Start, Interim and Stop records for sessions that come up from now on."),
  radius_interim: live(count, 0, "Seconds between Interim records; 0 for none. A shorter Acct-Interim-Interval from RADIUS counts instead."),
  radius_secret: live(secret, NO_OCTETS, "Shared with both RADIUS servers. While it is empty nothing is sent to them."),
  radius_authtypes: live(authMethods, ["pap"], "The methods offered, the preferred one first. They apply to local users too."),
  radius_dae_port: restart(port(), 3799, "The UDP port for Disconnect and CoA requests, on every IPv4 address; 0 for none."),
  radius_bind_min: restart(port(), 0, "Lowest source port for RADIUS; 0 lets the kernel choose."),
  radius_bind_max: restart(port(), 0, "Highest source port for RADIUS. Up to 16 ports are used."),
  allow_duplicate_users: live(boolean, false, "With no, a login ends any older session of that name, whatever its letter case."),
  kill_timedout_sessions: live(boolean, true, "Refuse a login whose Session-Timeout is 0. With no, 0 means no limit."),
  guest_account: live(listOf(name, "names", 1000), [], "Names that may have any number of sessions."),
  bind_address: restart(ipv4, 0, "The address for L2TP, put on the TUN device; 0.0.0.0 listens on all. Also sent as NAS-IP-Address."),
  peer_address: live(ipv4, 0, "Our address in IPCP. Otherwise it is the bind address, or that of `cluster_interface`, or that of the TUN device."),
  send_garp: live(boolean, false, "A node that becomes the leader of a cluster sends gratuitous ARP for the bind addresses."),
  throttle_speed: live(count, 28, "The rate of a throttle that names none, in units of 1024 bit/s; 0 for no throttle."),
  throttle_buckets: needless(count, 6000, "every session has buckets of its own"),
  accounting_dir: live(directory, "", "Where usage files are written; empty for none."),
  account_all_origin: live(boolean, false, "Usage files cover PPPoE too, and have a column for the origin."),
  dump_speed: live(boolean, false, "Print the bandwidth to standard output each second."),
  multi_read_count: needless(count, 10, "packets are read in batches of up to 64"),
  scheduler_fifo: needless(boolean, false, "set CPUSchedulingPolicy=fifo in the systemd unit, or use chrt"),
  lock_pages: needless(boolean, false, "set MemorySwapMax=0 in the systemd unit"),
  icmp_rate: live(count, 0, "ICMP host-unreachables a second, from each data thread, for addresses that nobody holds; 0 for none."),
  packet_limit: live(count, 0, "Packets to each subscriber in a tenth of a second; 0 for no limit."),
  cluster_address: restart(ipv4, 0xefc00d0d, "The multicast group in which nodes with one `bind_address` and no `cluster_etcd` notice each other; 0.0.0.0 for none."),
  cluster_port: restart(port(), 32792, "The UDP port between nodes, and that of `cluster_address`."),
  cluster_interface: zeroIsDefault(live(text, "eth0", "Other nodes reach this one at its IPv4 address, as found at the start. That is also ours in IPCP when nothing else gives one. A lone node need not have it.")),
  cluster_mcast_ttl: restart(count, 1, "The TTL of what is sent to `cluster_address`, up to 255."),
  cluster_hb_interval: zeroIsDefault(live(count, 5, "Tenths of a second between renewals of the lease in etcd; at most a quarter of the lease is used.")),
  cluster_hb_timeout: zeroIsDefault(live(count, 150, "The lease in tenths of a second, rounded up to whole seconds and to at least 2: how long a dead leader goes unnoticed.")),
  cluster_master_min_adv: live(count, 1, "The leader announces routes by BGP only while fewer followers than this are ready."),
  ipv6_prefix: live(ipv6, 0n, "A /64, written without its length, in which a subscriber with no prefix of their own has an address made from their IPv4 one; `::` for none."),
  cli_bind_address: restart(ipv4, LOOPBACK, "The address for the telnet CLI; 0.0.0.0 listens on all."),
  hostname: live(name, NO_OCTETS, "Our name in L2TP, CHAP and NAS-Identifier. Empty means `-h`, or else the machine's name less its domain."),
  nexthop_address: live(ipv4, 0, "The next hop of IPv4 routes in BGP. Otherwise it is the address of `cluster_interface`, or ours towards the neighbour."),
  nexthop6_address: live(ipv6, 0n, "The next hop of IPv6 routes in BGP. Otherwise it is ours on an IPv6 connection, or `::1` within `ipv6_prefix`, or one of the interface towards the neighbour."),
  echo_timeout: live(seconds(1), 10, "Seconds of silence before an LCP echo. Echoes are 10 s apart, or a quarter of `idle_echo_timeout` if that is less."),
  idle_echo_timeout: live(seconds(0), 240, "Seconds of silence before a session is ended; 0 for never."),
  iftun_address: restart(ipv4, 0, "The address of the TUN device, in place of `bind_address`. With neither it is 1.1.1.1."),
  tundevicename: restart(interfaceName, "", "The name of the TUN device; empty lets the kernel choose."),
  disable_lac_func: live(boolean, false, "Ignore `setforward` and Tunnel-* attributes, and so pass nobody to another LNS."),
  auth_tunnel_change_addr_src: live(boolean, false, "A tunnel follows its LAC to a new address, seen on a data packet from the same port."),
  bind_address_remotelns: restart(ipv4, 0, "Our IPv4 address in tunnels to other LNSs; 0.0.0.0 lets the kernel choose."),
  bind_portremotelns: zeroIsDefault(restart(port(), 65432, "Our UDP port in tunnels to other LNSs.")),
  pppoe_if_to_bind: live(interfaceName, "", "An interface for untagged PPPoE, like an empty `pppoe interface` block. It may appear later. Changing it ends the sessions on the old one."),
  pppoe_service_name: live(name, NO_OCTETS, "The service offered on an interface that names none; empty accepts any name."),
  pppoe_ac_name: zeroIsDefault(live(name, utf8("l2tpns-pppoe"), "The AC-Name in offers.")),
  disable_sending_hello: live(boolean, false, "Never send an L2TP HELLO, so a LAC that vanishes goes unnoticed."),
  disable_no_spoof: live(boolean, false, "Let subscribers send from any source address."),
  bind_multi_address: restart(listOf(ipv4, "IPv4 addresses", 16), [], "Up to 16 addresses for L2TP, all put on the TUN device. The first replaces `bind_address` and `iftun_address`."),
  pppoe_only_equal_svc_name: live(boolean, false, "Where a service is named, make no offer to a client that asks for any service."),
  multi_hostname: live(listOf(name, "names", 17), [], "A name for each of `bind_multi_address`, and then one for tunnels to other LNSs. The first replaces `hostname`."),
  no_throttle_local_IP: live(boolean, false, "Traffic between two subscribers is not throttled."),
  dhcp6_preferred_lifetime: live(count, 0, "Seconds for which what DHCPv6 grants is preferred; 0 for as long as it is valid."),
  dhcp6_valid_lifetime: live(count, 0, "Seconds for which it is valid; 0 for ever."),
  dhcp6_server_duid: live(integer(-(2 ** 31), 2 ** 32 - 1), 0, "The last four bytes of our DHCPv6 identifier, as a number; 0 means FD FD FA FA."),
  dns6_lifetime: live(count, 1200, "Seconds for which the DNS servers and search list in a router advertisement hold."),
  primary_ipv6_dns: live(ipv6, 0n, "First DNS server in router advertisements and DHCPv6, unless the subscriber's profile names one."),
  secondary_ipv6_dns: live(ipv6, 0n, "Second DNS server, likewise."),
  default_ipv6_domain_list: live(searchList, [], "The DNS search list in router advertisements and DHCPv6; up to 512 characters."),

  // From manuals before 2.4.1.
  setuid: needless(count, 0, "set User= in the systemd unit"),

  // Ours.
  bind_address6: restart(listeningIpv6, undefined, "The address for L2TP over IPv6; `::` listens on all, and empty on none. Also sent as NAS-IPv6-Address."),
  capture_dir: live(absolutePath, "", "Where `capture` writes its files; empty means `captures` in `state_dir`."),
  cli_idle_timeout: live(seconds(0), 3600, "Seconds of silence before a telnet connection is closed, unless it is showing the log; 0 for never."),
  cli_login_always: live(boolean, false, "Ask for a login from 127.0.0.1 too."),
  cli_port: restart(port(), 23, "The TCP port for the telnet CLI; 0 for none."),
  cluster_etcd_ca: restart(absolutePath, "", "A PEM file of the authorities that sign etcd's certificates; empty for the public ones."),
  cluster_etcd_cert: restart(absolutePath, "", "A PEM file with the certificate that this node shows to etcd; empty for none."),
  cluster_etcd_compact: live(boolean, true, "The leader discards etcd's history, that of its other users too. Say no only if something else does so."),
  cluster_etcd_key: restart(absolutePath, "", "A PEM file with the private key of `cluster_etcd_cert`."),
  cluster_etcd_password: restart(longSecret, NO_OCTETS, "The password of `cluster_etcd_user`."),
  cluster_etcd_user: restart(text, "", "The user as whom this node logs in to etcd; empty for none."),
  cluster_name: restart(labelOrNone, "", "The cluster's keys in etcd are under `/l2tpns/NAME/`. Empty means the bind address."),
  cluster_secret: restart(longSecret, NO_OCTETS, "Authenticates the packets between nodes. It is the same on all."),
  // After those that it needs, so that `show running-config` can be pasted line by line.
  cluster_etcd: restart(listOf(etcdUrl, "URLs", 9), [], "The etcd servers that make this node part of a cluster, such as `https://192.0.2.7:2379`; empty for a lone node."),
  control_socket: restart(socketPath, "", "The JSON control socket, for its owner alone; empty means `control.sock` in `state_dir`."),
  data_threads: restart(integer(0, 16), 0, "Forwarding threads; 0 means one fewer than the cores, from 1 to 4."),
  dhcp6_aftr_name: live(domainName, "", "The DS-Lite gateway, for DHCPv6 clients that ask (RFC 6334); empty for none."),
  duplicate_login_loser: live(oneOf("old", "new"), "old", "When a user has all the sessions allowed, `old` ends the oldest and `new` refuses the login."),
  echo_loss_limit: live(integer(0, 99), 0, "Close a link that loses more than this percentage of its LCP echoes, which are then sent even while it carries data; 0 for never."),
  echo_loss_window: live(integer(2, 100), 20, "How many of a link's latest echoes that percentage is of."),
  tun_offload: restart(boolean, true, "Let user space pass a flow's consecutive packets through the TUN device as one."),
  fast_path: restart(oneOf("auto", "on", "off"), "auto", "Forward in the kernel, with eBPF. Where that cannot be done, `auto` forwards in user space and `on` refuses to start."),
  http_tokens: live(tokens, [], "Those who may read and make changes by HTTP. The log has the name of whoever acts."),
  http_read_tokens: live(tokens, [], "Those who may only read by HTTP, such as Prometheus."),
  http_tls_cert: live(absolutePath, "", "A PEM file with the certificate, and any chain, for HTTPS; empty for plain HTTP. A reload reads it again."),
  http_tls_key: live(absolutePath, "", "A PEM file with the private key of `http_tls_cert`."),
  // After those that guard it, likewise.
  http_listen: live(listenAddress, "", "Where the web page, the API and the metrics are served; empty for nowhere. Beyond loopback it needs a token."),
  history_size: live(integer(0, 256), 32, "MiB for the past attempts that `why` tells of; 0 keeps none."),
  ipv6_delegation_pool: live(labelOrNone, "", "The pool from which a prefix is delegated to each subscriber whose profile names none; empty for none."),
  ipv6_link_pool: live(labelOrNone, "", "The pool from which each link gets a /64, unless the subscriber's profile says otherwise; empty for none."),
  primary_nbns: live(ipv4, 0, "First NetBIOS name (WINS) server given by IPCP, unless the subscriber's profile names one."),
  secondary_nbns: live(ipv4, 0, "Second NetBIOS name server, likewise."),
  allow_client_address: live(boolean, false, "Give a client the address that it asks for in IPCP, if that is free and in its pool."),
  ipv6_ra_interval: live(integer(4, 1800), 600, "The most seconds between router advertisements."),
  l2tp_auth: live(oneOf("optional", "required"), "optional", "`required` challenges every LAC; `optional` only one that challenges us."),
  l2tp_hello_interval: live(seconds(1), 60, "Seconds of silence on a tunnel before a HELLO."),
  l2tp_ipsec: live(oneOf("optional", "required"), "optional", "`required` refuses L2TP that does not arrive under IPsec, and sends none in clear. It is for tunnels in which we are the LNS."),
  l2tp_port: restart(port(1), 1701, "The UDP port for L2TP."),
  l2tp_proxy: live(proxyUse, "use", "What is taken of the LCP and login that an authenticated LAC hands over: both, LCP with a login of our own after it, or nothing."),
  l2tp_require_group: live(boolean, false, "Refuse a LAC that matches no `l2tp group`."),
  l2tp_retries: live(integer(1, 1000), 9, "Retransmissions before a tunnel is given up. The waits are 1, 2, 4 and then 8 s, so 9 take 63 s."),
  lac_dead_time: live(seconds(0), 60, "Seconds for which an LNS that has failed is tried last."),
  lac_idle_timeout: live(seconds(0), 60, "Seconds for which a tunnel to another LNS stays open with no calls."),
  lac_timeout: live(integer(1, 60), 5, "Seconds that a call waits for its turn at each LNS, and again for the answer."),
  log_format: live(oneOf("text", "json"), "text", "`json` writes one object to a line."),
  max_pending_logins: live(integer(1, 500_000), 10240, "Calls being set up at one time. Beyond it PPPoE makes no offer, and L2TP answers with CDN result 4."),
  max_sessions: live(integer(0, 500_000), 0, "Sessions in all, those passed to another LNS too; 0 for no limit."),
  max_sessions_per_user: live(integer(0, 500_000), 0, "Sessions of one user; 0 means one, or any number with `allow_duplicate_users`."),
  mppe: live(mppeUse, "no", "Encryption for new logins. With `require` no packet passes in the clear."),
  mppe_key_lengths: live(mppeKeyLengths, ["128", "56", "40"], "The MPPE keys that are allowed, in bits. The longest that the client has is used."),
  mppe_modes: live(mppeModes, ["stateless", "stateful"], "The MPPE modes that are allowed. Stateless is offered first."),
  mss_clamp: live(boolean, true, "Lower the MSS in TCP SYNs, both ways, to fit the session's MTU."),
  multilink_max_links: live(integer(0, 64), 12, "Links in a bundle, for a client that asks for multilink; 0 refuses multilink."),
  nsctl_allow: live(senders, [], "Those whom the nsctl service obeys, besides loopback addresses. It has no other protection."),
  nsctl_bind_address: restart(ipv4, LOOPBACK, "The address for the nsctl service; 0.0.0.0 listens on all."),
  nsctl_port: restart(port(), 1702, "The UDP port for the nsctl service; 0 for none."),
  plugin_dir: restart(absolutePath, "", "Where your own plugins are; empty means `plugins` beside startup-config."),
  plugin_timeout: live(integer(1, 60), 5, "Seconds that a hook of one of your own plugins may take."),
  eap_trust_identity: live(boolean, false, "Take the identity of a PEAP, TTLS or EAP-TLS login for the user's name. Only if RADIUS refuses any other than the user's own."),
  ppp_rechallenge_interval: live(integer(0, 604_800), 0, "Seconds between new challenges of a subscriber who logged in by CHAP, MS-CHAP or MS-CHAPv2; 0 for never."),
  ppp_setup_timeout: live(integer(1, 3600), 60, "Seconds for a call to get through LCP, authentication, and IPCP or IPV6CP."),
  pppoe_max_sessions: live(integer(0, 500_000), 0, "PPPoE sessions over all interfaces; 0 for no limit."),
  radius_accounting_on_off: live(oneOf("auto", "yes", "no"), "auto", "Send Accounting-On and -Off when no session survives. `auto` does so only with a `bind_address`, without which RADIUS may not tell this server's sessions from another's."),
  radius_accounting_servers: live(serverNames, [], "The `radius server`s for the records of those whose realm names none; empty for the same as their logins."),
  radius_backlog_rate: live(integer(1, 100_000), 500, "Overdue accounting records sent in a second, once RADIUS answers again. Fresh ones are not counted."),
  radius_dae_clients: live(ipSenders, [], "Those who may send Disconnect and CoA requests; empty for anybody who knows a secret. Requests over IPv6 are taken only while one of these, or a RADIUS server, is IPv6."),
  radius_dead_time: live(seconds(1), 30, "Seconds for which a silent RADIUS server is asked last, before one request tries it again."),
  radius_require_message_authenticator: live(boolean, false, "Drop replies to Access-Requests that lack a Message-Authenticator. Turn it on if your server sends one."),
  radius_servers: live(serverNames, [], "The `radius server`s for the logins of those whose realm names none, the preferred one first. Empty for `primary_radius` and `secondary_radius`, or failing those every block that no list names."),
  radius_spool_size: live(integer(1, 4096), 512, "MiB of accounting records that may wait for RADIUS. Interims are shed from half of this."),
  radius_timeout: live(integer(1, 60), 3, "Seconds to wait for each RADIUS reply."),
  radius_tries: live(integer(1, 10), 3, "Times that each RADIUS server is asked about a login."),
  radius_tunnel_accounting: live(boolean, false, "With `radius_accounting`, send Tunnel and Tunnel-Link records too (RFC 2867)."),
  restart_grace: live(seconds(0), 60, "Seconds for which sessions wait for the daemon to return. A peer's own timers may be shorter."),
  server_full_loser: live(oneOf("old", "new"), "new", "At `max_sessions`, `old` ends the oldest session and `new` refuses the login."),
  state_dir: restart(absolutePath, "/var/lib/l2tpns", "Where sessions, sticky addresses and unsent accounting outlive the daemon; empty for nowhere. Each daemon needs its own."),
  warn_disconnect_count: live(integer(0, 500_000), 1000, "Warn at this many abnormal disconnects on one interface or tunnel in `warn_window`; 0 for never."),
  warn_disconnect_percent: live(integer(0, 100), 20, "Warn too when they are this percentage of its sessions, and at least 10; 0 for never."),
  warn_pool_percent: live(integer(0, 100), 90, "Warn when this percentage of a pool is in use; 0 for never."),
  warn_radius_latency: live(integer(0, 60_000), 1000, "Warn when a RADIUS server's replies in `warn_window` take this many milliseconds on average; 0 for never."),
  warn_window: live(integer(1, 3600), 300, "Seconds over which disconnects and RADIUS replies are judged."),
};

export type VariableName = keyof typeof variables;
export type Settings = { readonly [Name in VariableName]: (typeof variables)[Name]["initial"] };

export const VARIABLE_NAMES = Object.keys(variables) as readonly VariableName[];

export function variable(name: VariableName): Variable<unknown> {
  return variables[name];
}

export const DEFAULTS = Object.fromEntries(VARIABLE_NAMES.map((name) => [name, variables[name].initial])) as Settings;

/** Why setting the variable does nothing, if that is so. */
export function whyNoEffect({ effect, help }: Variable<unknown>): string | undefined {
  return effect === "needless" ? help : undefined;
}

export function changedVariables(a: Settings, b: Settings): VariableName[] {
  return VARIABLE_NAMES.filter((name) => {
    const { kind } = variable(name);
    return a[name] !== b[name] && kind.format(a[name]) !== kind.format(b[name]);
  });
}

/** The settings that a running daemon takes from `wanted`, and the changes that must wait for a restart. */
export function reloaded(running: Settings, wanted: Settings): { settings: Settings; deferred: VariableName[] } {
  const deferred = changedVariables(running, wanted).filter((name) => variable(name).effect === "restart");
  return { settings: { ...wanted, ...Object.fromEntries(deferred.map((name) => [name, running[name]])) }, deferred };
}
