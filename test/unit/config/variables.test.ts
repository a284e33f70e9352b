import { expect, test } from "vitest";
import { DEFAULTS, VARIABLE_NAMES, variable } from "../../../src/config/variables.js";
import { readConfig } from "./reading.js";

/** Each variable of l2tpns 2.4.1, in the order of its `show running-config`, with its default there. */
const original = `
  debug=0 log_file="" pid_file="" random_device=/dev/urandom l2tp_secret="" l2tp_mtu=1500 ppp_restart_time=3
  ppp_max_configure=10 ppp_max_failure=5 ppp_keepalive=yes primary_dns=0.0.0.0 secondary_dns=0.0.0.0
  primary_radius=0.0.0.0 secondary_radius=0.0.0.0 primary_radius_port=1812 secondary_radius_port=0
  radius_accounting=no radius_interim=0 radius_secret="" radius_authtypes=pap radius_dae_port=3799 radius_bind_min=0
  radius_bind_max=0 allow_duplicate_users=no kill_timedout_sessions=yes guest_account="" bind_address=0.0.0.0
  peer_address=0.0.0.0 send_garp=no throttle_speed=28 throttle_buckets=6000 accounting_dir="" account_all_origin=no
  dump_speed=no multi_read_count=10 scheduler_fifo=no lock_pages=no icmp_rate=0 packet_limit=0
  cluster_address=239.192.13.13 cluster_port=32792 cluster_interface=eth0 cluster_mcast_ttl=1 cluster_hb_interval=5
  cluster_hb_timeout=150 cluster_master_min_adv=1 ipv6_prefix=:: cli_bind_address=0.0.0.0 hostname=""
  nexthop_address=0.0.0.0 nexthop6_address=:: echo_timeout=10 idle_echo_timeout=240 iftun_address=0.0.0.0
  tundevicename="" disable_lac_func=no auth_tunnel_change_addr_src=no bind_address_remotelns=0.0.0.0
  bind_portremotelns=65432 pppoe_if_to_bind="" pppoe_service_name="" pppoe_ac_name=l2tpns-pppoe
  disable_sending_hello=no disable_no_spoof=no bind_multi_address="" pppoe_only_equal_svc_name=no multi_hostname=""
  no_throttle_local_IP=no dhcp6_preferred_lifetime=0 dhcp6_valid_lifetime=0 dhcp6_server_duid=0 dns6_lifetime=1200
  primary_ipv6_dns=:: secondary_ipv6_dns=:: default_ipv6_domain_list=""`
  .trim()
  .split(/\s+/)
  .map((pair) => pair.split("="));

test("the 75 variables of l2tpns 2.4.1 come first, in its order", () => {
  expect(VARIABLE_NAMES.slice(0, 75)).toEqual(original.map(([name]) => name));
});

test("each loads and has the same default, but the telnet listener keeps to loopback", () => {
  const { value, findings } = readConfig(original.map(([name, word]) => `set ${name} ${word}`).join("\n"));
  expect(findings.filter((line) => !/: warning: \w+ has no effect: /.test(line))).toEqual([]);
  expect(DEFAULTS).toEqual({ ...value, cli_bind_address: 0x7f000001 });
});

test("every default, written out, reads back the same, and warns exactly when setting it does nothing", () => {
  for (const name of VARIABLE_NAMES) {
    const { kind, initial, effect } = variable(name);
    const { value, findings } = readConfig(`set ${name} ${kind.format(initial)}`);
    expect(value[name], name).toEqual(initial);
    expect(findings, name).toHaveLength(effect === "live" || effect === "restart" ? 0 : 1);
  }
});

test.each([
  ...["l2tp_mtu 0", "cluster_hb_interval 0", "cluster_hb_timeout 0", "bind_portremotelns 0"],
  ...['pppoe_ac_name ""', 'cluster_interface ""', 'radius_authtypes ""'],
])("%s is the default, as in l2tpns 2.4.1", (setting) => {
  const name = setting.split(" ")[0];
  const other = { pppoe_ac_name: "x", cluster_interface: "x", radius_authtypes: "chap" }[name] ?? 1000;
  expect(readConfig(`set ${name} ${other}\nset ${setting}`)).toEqual({ value: DEFAULTS, findings: [] });
});

test("no description has a link, since the CLI and the manual page print it too", () => {
  expect(VARIABLE_NAMES.filter((name) => variable(name).help.includes("]("))).toEqual([]);
});

test("a variable with no effect says why", () => {
  expect(readConfig("set setuid 1000").findings).toEqual([
    "f:1: warning: setuid has no effect: set User= in the systemd unit",
  ]);
});

test("fast_path is a choice of three, so on draws no warning and yes is refused", () => {
  expect(readConfig("set fast_path on")).toMatchObject({ value: { fast_path: "on" }, findings: [] });
  expect(readConfig("set fast_path yes").findings).toEqual([
    expect.stringMatching(/error: .*is not auto or on or off/),
  ]);
});
