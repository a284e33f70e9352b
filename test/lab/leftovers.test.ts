// What a daemon leaves in the kernel for the next, and every way in which that goes again.
import { chmodSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { DAEMON, GATEWAY, launchDaemon, startDaemon } from "../support/lab/daemon.js";
import { test } from "../support/lab/fixture.js";
import { startFreeRadius, USE_RADIUS } from "../support/lab/freeradius.js";
import { BARE, devices, hooks } from "../support/lab/hooks.js";
import { enableAccessIpv6, IPV6_POOLS, LNS6 } from "../support/lab/ipv6.js";
import { type Lab, LNS, ROOT } from "../support/lab/lab.js";
import { until } from "../support/lab/process.js";
import { hold } from "../support/lab/sim.js";

const NODE = process.execPath;
const withTun = (name: string) => [...BARE, name, `${name}-seg0`, `${name}-seg1`].sort();
const cleanUp = (lab: Lab) => lab.lns.start([NODE, DAEMON, "--clean-up"]).result();
const left = async (lab: Lab) => [await devices(lab), (await hooks(lab)).length];
const NOTHING = [BARE, 0];
/** On two interfaces, the TUN device, and both ends of the segmenter. */
const HOOKS = 5;

test("a failed start leaves it forwarding, and other settings take it over or away", async ({ lab }) => {
  const radius = await startFreeRadius(lab, 'DEFAULT Cleartext-Password := "test"');
  const setup = (more: string) => ({ config: `${USE_RADIUS}\n${more}`, subscribers: "" });
  let daemon = await startDaemon(lab, setup(`set tundevicename ""\n${IPV6_POOLS}`));
  const line = await hold(lab, "l2tp");
  let pings = 0;
  const passes = async () => expect(await lab.core.pings(line.address), `ping ${++pings}`).toBe(true);
  await passes();
  await daemon.process.stop("SIGTERM");
  const before = await hooks(lab);

  // Before the devices are opened, after that, and once its own program is hooked.
  for (const bad of ["set debug x", "set bind_address 203.0.113.9", "set pid_file /proc/none/pid"]) {
    expect(await launchDaemon(lab, setup(bad), daemon.dir).process.exited).toBe(1);
    expect([await devices(lab), await hooks(lab)]).toEqual([withTun("tun0"), before]);
    await passes();
  }

  const monitor = lab.lns.start(["ip", "-4", "monitor", "route"]);
  await lab.lns.sh("ip route add 10.77.0.0/24 dev tun0 proto 42; ip route add 10.78.0.0/24 dev tun0");
  await lab.lns.sh("ip route add 2001:db8:77::/48 dev tun0 proto 42 metric 1");
  daemon = await daemon.again(setup('set tundevicename ""\nset tun_offload no\nset iftun_address 10.255.0.2'));
  expect(await lab.lns.sh("ethtool -k tun0; ip -d link show tun0")).toMatch(
    /^tcp-segmentation-offload: off.*vnet_hdr off/ms,
  );
  await monitor.waitFor(/Deleted 10\.77\./);
  expect(monitor.output).not.toMatch(/Deleted 10\.(10|78)\./);
  expect(await lab.lns.sh("ip -6 route show 2001:db8:77::/48; ip -o address show dev tun0 scope global")).toMatch(
    /^\d+: tun0 +inet 10\.255\.0\.2\/32 .*\n$/,
  );
  expect(await left(lab)).toEqual([withTun("tun0"), HOOKS]);

  for (const [more, now] of [
    ["set tundevicename other", [withTun("other"), HOOKS]],
    ["set tundevicename other\nset fast_path off", [[...BARE, "other"], 0]],
  ] as const) {
    await daemon.process.stop("SIGKILL");
    await passes();
    daemon = await daemon.again(setup(more));
    expect(await left(lab)).toEqual(now);
    await passes();
  }
  await daemon.process.stop("SIGQUIT");
  expect(await left(lab)).toEqual(NOTHING);
  expect(radius.records("Stop")).toMatchObject([
    { "Acct-Input-Packets": `${pings}`, "Acct-Output-Packets": `${pings}` },
  ]);
});

test("what was forwarded is billed also when the grace has passed", async ({ lab }) => {
  const radius = await startFreeRadius(lab, 'DEFAULT Cleartext-Password := "test"');
  const daemon = await startDaemon(lab, { config: `${USE_RADIUS}\nset restart_grace 3`, subscribers: "" });
  const line = await hold(lab, "pppoe");
  await radius.record("Start");
  await daemon.process.stop("SIGKILL");
  let pings = 0;
  await until("forwarding to stop", async () => !(await lab.core.pings(line.address)) || void pings++);
  expect(pings).toBeGreaterThan(0);
  await daemon.again();
  expect(await radius.record("Stop")).toMatchObject({ "Acct-Input-Packets": String(pings) });
});

test("it takes no mount, no root and no CAP_SYS_ADMIN, and two daemons keep apart", async ({ lab }) => {
  const caps = "+net_admin,+net_raw,+net_bind_service,+bpf,+perfmon,+dac_override";
  // As under `ip netns exec` or in a container, each process has mounts of its own and a fresh /sys.
  const sandbox = ["unshare", "--mount", "sh", "-c", 'mount -t sysfs -o ro sysfs /sys && exec "$@"', "-"];
  const user = ["setpriv", "--reuid=65534", "--pdeathsig=KILL", `--inh-caps=${caps}`, `--ambient-caps=${caps}`];
  chmodSync(lab.dir, 0o755);
  const config = "set fast_path on\nset restart_grace 60";
  const daemon = await startDaemon(lab, { command: [...sandbox, ...user, NODE, DAEMON], config });
  expect(daemon.log).not.toMatch(/the fast path will/i);
  const ports =
    'set l2tp_port 1801\nset cli_port 2323\nset nsctl_port 1802\nset radius_dae_port 3800\nset pppoe_if_to_bind ""';
  const second = await startDaemon(lab, {
    config: `set tundevicename tun1\nset iftun_address 10.255.0.9\n${ports}`,
    pool: "10.20.0.0/24\n",
  });
  const listeners = await lab.lns.sh("ss -Hltun");
  for (const port of [1801, 2323, 1802, 3800]) expect(listeners).toContain(`:${port} `);
  const line = await hold(lab, "pppoe");
  await daemon.process.stop("SIGTERM");
  await second.process.stop("SIGKILL");
  expect((await second.again()).log).toContain("A daemon with another state_dir has left tun0");
  expect(await lab.core.pings(line.address)).toBe(true);

  const next = await daemon.again();
  expect([await lab.core.pings(line.address), (await hooks(lab)).length]).toEqual([true, 2 * HOOKS]);
  expect(await cleanUp(lab)).toBe("No stopped daemon has left anything\n");
  await next.process.stop("SIGKILL");
  // An operator's first thought stops it too, but leaves the hooks.
  await lab.lns.sh("ip link delete tun0");
  expect(await cleanUp(lab)).toBe("Removed tun0, with its routes and hooks\n");
  expect(await left(lab)).toEqual([withTun("tun1"), HOOKS]);
});

test("nothing stays with no grace, on SIGQUIT, or with an operator's own device", async ({ lab }) => {
  for (const [config, signal] of [
    ["set restart_grace 0", "SIGKILL"],
    ["", "SIGQUIT"],
  ] as const) {
    const daemon = await startDaemon(lab, { config });
    await hold(lab, "pppoe");
    await daemon.process.stop(signal);
    // A killed daemon cannot remove its segmenter, which the next one replaces.
    expect([
      (await devices(lab)).filter((name) => signal === "SIGQUIT" || !/seg/.test(name)),
      await hooks(lab),
    ]).toEqual([BARE, []]);
  }

  await lab.lns.sh("ip tuntap add tun0 mode tun");
  const daemon = await startDaemon(lab);
  expect(daemon.log).toContain("The fast path will stop when the daemon does: tun0 is not the daemon's own");
  await hold(lab, "pppoe");
  await daemon.process.stop("SIGTERM");
  expect(await left(lab)).toEqual([[...BARE, "tun0"], 0]);
  expect(await lab.lns.sh("ip address show tun0")).not.toContain(GATEWAY);
});

test("a kernel without BTF cannot show it IPsec policies, so it carries only PPPoE meanwhile", async ({ lab }) => {
  const hidden = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /sys/kernel/btf && exec "$@"', "-"];
  const daemon = await startDaemon(lab, { command: [...hidden, NODE, DAEMON], config: "set fast_path on" });
  expect(daemon.log).toContain("While the daemon is away the fast path will carry no L2TP");
  const lines = await Promise.all([hold(lab, "pppoe", "-u", "al"), hold(lab, "l2tp", "-u", "bo")]);
  const passing = () => Promise.all(lines.map(({ address }) => lab.core.pings(address)));
  expect(await passing()).toEqual([true, true]);
  await daemon.process.stop("SIGTERM");
  expect(await passing()).toEqual([true, false]);
});

test("the documented rules keep port-unreachables from L2TP's peers, and from nobody else", async ({ lab }) => {
  const rules = /```nft\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/restarts.md`, "utf8"))?.[1] ?? "";
  await Promise.all([lab.lns.sh(`nft -f ${lab.files({ rules })}/rules`), enableAccessIpv6(lab)]);
  const dump = lab.access.start(["tcpdump", "--immediate-mode", "-lni", "acc0", "icmp or icmp6"]);
  await dump.waitFor(/listening on/);
  const sends = [LNS, LNS6].flatMap((to) => [1701, 65432, 9].map((port) => `echo > /dev/udp/${to}/${port}`));
  await lab.access.start(["bash", "-ec", sends.join("\n")]).result();
  await dump.waitFor(/(udp port 9\b.*){2}/s);
  expect(dump.stdout.match(/udp port \d+/g)).toEqual(["udp port 9", "udp port 9"]);
});
