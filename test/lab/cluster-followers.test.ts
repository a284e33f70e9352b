// What a follower does with the traffic that routers send it, judged by what arrives and by what RADIUS is told.
import { expect } from "vitest";
import { nsctl } from "../support/lab/admin.js";
import { bgpProtocol, ROUTER, startBird } from "../support/lab/bird.js";
import { launchDaemon } from "../support/lab/daemon.js";
import { test } from "../support/lab/fixture.js";
import { RADIUS_SECRET, radiusUser, startFreeRadius, USE_RADIUS } from "../support/lab/freeradius.js";
import { bearer, curl, USE_HTTP } from "../support/lab/http.js";
import { CORE, type Lab, LNS } from "../support/lab/lab.js";
import { FOLLOWS, LEADS, routeVia, type Server, startCluster } from "../support/lab/nodes.js";
import { until } from "../support/lab/process.js";
import { ethernetSocket, tap, udpSocket } from "../support/lab/raw.js";
import { type Carrier, dial, hold } from "../support/lab/sim.js";
import { seriesIn } from "../support/metrics.js";
import { readDescription } from "../support/openapi.js";
import { bytes } from "../support/packets.js";

const PORT = 5001;
/** The most that a session takes, and more than the channel's link does once it is wrapped. */
const FULL_SIZE = 1462;

async function dae(lab: Lab, { node }: Server, kind: "disconnect" | "coa", attributes: string) {
  const client = lab.core.start(["radclient", "-r3", "-t2", `${node.address}:3799`, kind, RADIUS_SECRET]);
  client.child.stdin?.end(`${attributes}\n`);
  return /^Received (\S+)/m.exec(await client.result())?.[1];
}

/** Gives the way to log in, with one line at a time. */
async function startLines(lab: Lab) {
  const [home, far] = await Promise.all([udpSocket(lab.access, "0.0.0.0", PORT), udpSocket(lab.core, CORE, PORT)]);
  return async (carrier: Carrier, user: string) => {
    const line = await hold(lab, carrier, "--user", user, "--tun", "line0", "--route", "198.51.100.0/24");
    const passed = { in: 0, out: 0 };
    const ends = { in: [home, far, CORE], out: [far, home, line.address] } as const;
    const send = (way: "in" | "out", count: number, size = FULL_SIZE) => {
      for (let i = 0; i < count; i++) ends[way][0].send(Buffer.alloc(size - 28), ends[way][2], PORT);
    };
    const take = (way: "in" | "out") => {
      const octets = ends[way][1].inbox.splice(0).reduce((sum, { data }) => sum + data.length + 28, 0);
      passed[way] += octets;
      return octets;
    };
    /** Each must arrive. */
    const exchange = async (count: number) => {
      for (const way of ["in", "out"] as const) {
        send(way, count);
        await until(`${count} packets ${way}`, () => ends[way][1].inbox.length === count);
        take(way);
      }
    };
    const billed = () => ({ "Acct-Input-Octets": String(passed.in), "Acct-Output-Octets": String(passed.out) });
    return { ...line, send, take, exchange, billed };
  };
}

const forwardsAll = (server: Server, count: number) =>
  until(`${count} sessions at the follower`, async () =>
    (await server.cli("show cluster")).includes(`: ${count} of 1 sessions`),
  );

test.for(["on", "off"])(
  "with fast_path %s a follower forwards, and each byte is billed once",
  async (path, { lab }) => {
    const users = radiusUser("alice") + radiusUser("bob") + radiusUser("idler", "Idle-Timeout = 3");
    const [radius, login] = await Promise.all([startFreeRadius(lab, users), startLines(lab)]);
    const config = `${USE_RADIUS}set fast_path ${path}\nload plugin autothrottle`;
    const { servers } = await startCluster(lab, { config, subscribers: "", env: { NOTIFY_SOCKET: "@nobody" } });
    const [a, b] = servers;
    await routeVia(lab, b);

    // Its login, its first packets and the Disconnect all come by the follower. Its last bytes are not yet reported.
    const alice = await login("l2tp", "alice");
    await alice.exchange(5);
    await forwardsAll(b, 1);
    const passedOn = await b.counter("cluster_forwarded");
    await alice.exchange(50);
    expect(await dae(lab, b, "disconnect", 'User-Name = "alice"')).toBe("Disconnect-ACK");
    expect(await radius.record("Stop", "alice")).toMatchObject(alice.billed());
    expect((await b.counter("cluster_forwarded")) - passedOn).toBeLessThan(20);
    if (path === "on") expect(await b.counter("forwarded", "show forwarding")).toBeGreaterThan(50);
    await alice.report();

    const pppoe = await login("pppoe", "bob");
    await pppoe.exchange(50);
    if (path === "on") expect(await a.counter("forwarded", "show forwarding")).toBeGreaterThan(0);
    await pppoe.hangUp();
    expect(await radius.record("Stop", "bob")).toMatchObject(pppoe.billed());

    // It outlasts its Idle-Timeout on traffic that the leader never sees, and then the follower's restart and promotion.
    const idler = await login("l2tp", "idler");
    await forwardsAll(b, 1);
    await until("the Idle-Timeout to pass", async () => {
      await idler.exchange(1);
      return Number(/Opened:\s+(\d+)/.exec(await a.cli("show users idler"))?.[1]) > 3;
    });
    expect(await dae(lab, b, "coa", 'User-Name = "idler", Idle-Timeout = 600')).toBe("CoA-ACK");
    await idler.exchange(7);
    expect(await b.daemon.process.stop()).toBe(0);
    await b.launch().says(FOLLOWS);
    await idler.exchange(11);
    const counted = async () => /Bytes In\/Out:\s+(\d+)/.exec(await a.cli("show users idler"))?.[1];
    await until(
      "the leader to have the counts",
      async () => (await counted()) === idler.billed()["Acct-Output-Octets"],
    );
    await idler.exchange(13);
    // The second is how systemd stops a service.
    expect(await a.daemon.process.stop(path === "on" ? "SIGTERM" : "SIGQUIT")).toBe(0);
    await b.says(LEADS);
    await idler.exchange(17);
    await idler.hangUp();
    expect(await radius.record("Stop", "idler")).toMatchObject({
      ...idler.billed(),
      "Acct-Terminate-Cause": "User-Request",
    });
    expect(a.daemon.log).not.toContain("Internal error");
  },
);

test("losing etcd drops nobody, a throttle is not multiplied, and a dead leader's records are sent", async ({
  lab,
}) => {
  const [login, radius] = await Promise.all([startLines(lab), startFreeRadius(lab, radiusUser("alice"))]);
  const { etcd, servers } = await startCluster(lab, { config: USE_RADIUS, subscribers: "local * test" });
  const [a, b] = servers;
  await routeVia(lab, b);
  const alice = await login("l2tp", "alice");
  await forwardsAll(b, 1);

  /** Offers each node more than the whole burst. */
  const offer = async () => {
    const dropped = async () => (await a.daemon.status()).throttled + (await b.daemon.status()).throttled;
    const [before, startedAt] = [await dropped(), performance.now()];
    let octets = 0;
    for (const [i, server] of [b, a].entries()) {
      await routeVia(lab, server);
      alice.send("out", 40, 1000);
      await until("each to arrive or be dropped", async () => {
        octets += alice.take("out");
        return octets / 1000 + (await dropped()) - before === 40 * (i + 1);
      });
    }
    await routeVia(lab, b);
    // 64 kbit/s, two seconds of it at once, and the packet that empties the bucket.
    expect(octets).toBeGreaterThanOrEqual(16_000);
    expect(octets).toBeLessThan(8192 * (2 + (performance.now() - startedAt) / 1000) + 1000);
    expect((await b.daemon.status()).throttled).toBe(0);
  };
  await a.cli("throttle alice 64");
  await forwardsAll(b, 0);
  await offer();
  await a.cli("no throttle alice");
  await forwardsAll(b, 1);

  await etcd.kill();
  await until("new calls to be refused", async () => /refused until etcd is back/.test(await a.cli("show cluster")));
  expect(await dial(lab, "pppoe", "--user", "local", "--timeout", "1")).toMatchObject({ code: 1 });
  await alice.exchange(20);
  await a.cli("throttle alice 64");
  await forwardsAll(b, 0);
  await offer();
  await etcd.start();
  await until("new calls to be taken", async () => /New calls +: taken/.test(await a.cli("show cluster")));
  expect(await dial(lab, "pppoe", "--user", "local")).toMatchObject({ code: 0 });
  expect(radius.records("Stop")).toEqual([]);

  await lab.core.sh(`iptables -A INPUT -s ${a.node.address} -p udp --dport 1813 -j DROP`);
  await alice.hangUp();
  await etcd.untilKeys(`/l2tpns/${LNS}/record/accounting`, 1);
  await a.daemon.process.kill();
  expect(await radius.record("Stop", "alice")).toMatchObject(alice.billed());
});

test("only the leader is obeyed, answers ARP and PADI, runs hooks, and followers announce in its place", async ({
  lab,
}) => {
  const neighbours = [1, 2].map((n) => bgpProtocol(`node${n}`, `local as 65000; neighbor 198.51.100.1${n} as 65001;`));
  const bird = await startBird(lab, ROUTER.replace(/^protocol kernel.*$/gm, "") + neighbours.join(""));
  const hooks = `export default (host) => Object.fromEntries(["becomeMaster", "newSessionMaster", "timer"].map(
    (hook) => [hook, (session) => host.log("critical", "hook " + hook + " " + (session?.name ?? ""))]));`;
  const { servers } = await startCluster(lab, {
    config: `${USE_HTTP}load plugin sessionctl\nload plugin hooks\nrouter bgp 65001\n neighbour ${CORE} remote-as 65000\n`,
    files: { "plugins/hooks.mjs": hooks },
  });
  const [a, b] = servers;
  const routes = ["10.10.0.0/16", `${LNS}/32`, "198.51.100.1/32"];
  await Promise.all([bird.has("node1", []), bird.has("node2", routes)]);
  await a.cli("configure terminal", "set cluster_master_min_adv 2");
  await bird.has("node1", routes);
  await a.cli("configure terminal", "set cluster_master_min_adv 1");
  await bird.has("node1", []);

  const [arp, gratuitous, channel] = [new Set<string>(), new Set<string>(), [] as Buffer[]];
  const offers = new Set<string>();
  await tap(lab.lns, ["access1", "access2", "core2"], (device, frame) => {
    const isFromVip = frame.readUInt16BE(12) === 0x0806 && frame.subarray(28, 32).join(".") === LNS;
    if (isFromVip) arp.add(device);
    if (frame.subarray(12, 16).equals(bytes("8863 1107"))) offers.add(device);
    if (isFromVip && frame.subarray(38, 42).join(".") === LNS) gratuitous.add(device);
    if (frame.readUInt16BE(12) === 0x0800 && frame.readUInt16BE(36) === 32792) channel.push(frame.subarray(42));
  });
  expect(await lab.access.pings(LNS)).toBe(true);
  const modem = await ethernetSocket(lab.access, "acc0", 0x8863);
  await until("an offer", () => {
    modem.send(bytes("ffffffffffff 020000009999 8863 1109", 0, 4, "0101 0000"));
    return offers.size > 0;
  });
  await routeVia(lab, b);
  await hold(lab, "l2tp", "--user", "alice");
  await forwardsAll(b, 1);
  expect([[...arp], [...offers]]).toEqual([["access1"], ["access1"]]);
  // The PAP request has come this way.
  expect(Buffer.concat(channel).includes("alice")).toBe(false);

  expect(await a.cli("show cluster")).toMatch(
    /^Cluster status {3}: Master\n.*^1 peers\.\n.*198\.51\.100\.12 .* ready$/ms,
  );
  expect(await b.cli("show cluster")).toMatch(
    /: Slave\n.*^My master {8}: 198\.51\.100\.11 \(last heartbeat \d\.\d sec/ms,
  );
  for (const [{ node }, leads] of [
    [a, 1],
    [b, 0],
  ] as const) {
    const series = seriesIn((await curl(node.host, "/metrics")).body);
    expect(series).toMatchObject({
      ...{ l2tpns_cluster_leader: leads, l2tpns_cluster_has_leader: 1, l2tpns_cluster_ready: 1 },
      ...{ l2tpns_cluster_etcd_up: 1, l2tpns_cluster_peers: 1, l2tpns_cluster_sessions: 1 },
      'l2tpns_sessions{carrier="l2tp",state="established"}': leads,
      [`l2tpns_bgp_established{peer="${CORE}"}`]: 1,
      [`l2tpns_bgp_announced_routes{peer="${CORE}"}`]: leads ? 0 : routes.length,
    });
    expect(series['l2tpns_pool_used{pool="default",family="ipv4"}']).toBe(leads || undefined);
  }
  expect(await b.cli("status")).toMatch(/^Cluster: +a follower of 198\.51\.100\.11, with 1 sessions; healthy$/m);
  expect(await b.cli("show users")).toBe("alice\n");
  expect(await b.cli("show tunnels")).toMatch(/l2tpns-sim +192\.0\.2\.1 +Open +1 Tunnel To LAC/);
  for (const command of ["drop user alice", "throttle alice", "show pool"]) {
    expect(await b.cli(command)).toBe("Can't do this on a slave.  Do it on 198.51.100.11\n");
  }
  const refusal = { code: 1, stderr: "must be run on master: 198.51.100.11\n" };
  expect(await nsctl(b.node.host, ["drop", "alice"])).toMatchObject(refusal);
  const api = await readDescription((await curl(b.node.host, "/api/v1/openapi.json")).body);
  const elsewhere = { code: 503, message: expect.stringContaining("198.51.100.11") };
  for (const [method, url, body] of [
    ["GET", "/healthz", { role: "follower" }],
    ["GET", "/api/v1/status", { cluster: { leader: "198.51.100.11" } }],
    ["GET", "/api/v1/cluster", { peers: [{ address: "198.51.100.11" }] }],
    ["GET", "/api/v1/sessions?search=alice", { total: 1 }],
    ["GET", "/api/v1/tunnels", { total: 1 }],
    ["GET", "/api/v1/events", elsewhere],
    ["POST", "/api/v1/sessions/1/terminate", elsewhere],
  ] as const) {
    const reply = await curl(b.node.host, url, "-X", method, ...bearer());
    api.check(method, url, undefined, reply);
    expect(reply.body).toMatchObject(body);
  }

  const stranger = await udpSocket(lab.core, CORE, 32792);
  const ignores = async (datagrams: Buffer[]) => {
    const before = (await a.daemon.status()).bad_cluster_packet;
    for (const datagram of datagrams) stranger.send(datagram, a.node.address, 32792);
    await a.daemon.untilCount("bad_cluster_packet", before + datagrams.length);
  };
  const recorded = channel.slice(-10);
  const renumbered = recorded.map((datagram) => Buffer.from(datagram).fill(0x7f, 10, 11));
  await ignores([...recorded, ...renumbered, Buffer.alloc(0), Buffer.alloc(2000, 1)]);

  expect(b.daemon.log).not.toContain("hook ");
  await a.daemon.process.kill();
  await b.says(/hook becomeMaster/);
  await b.says(/hook newSessionMaster alice/);
  await b.says(/hook timer/);
  await until("the new leader's gratuitous ARP", () => gratuitous.has("access2"));
  await a.launch().says(FOLLOWS);
  await ignores(recorded);
  await Promise.all([bird.has("node1", routes), bird.has("node2", [])]);
  await a.daemon.process.kill();
  await Promise.all([bird.has("node1", []), bird.has("node2", routes)]);
  expect(await b.daemon.status()).toMatchObject({ sessions: 1 });

  const { setup, dir } = a.daemon;
  const other = launchDaemon(
    lab,
    { ...setup, config: `${setup.config}set cluster_secret "that of another cluster"` },
    dir,
  );
  await other.waitFor(/ignored a packet from 198\.51\.100\.12.*another cluster_secret/);
});
