import { createHash } from "node:crypto";
import { expect } from "vitest";
import { startDaemon } from "../support/lab/daemon.js";
import { test } from "../support/lab/fixture.js";
import { RADIUS_SECRET, startFreeRadius, USE_RADIUS, radiusUser as user } from "../support/lab/freeradius.js";
import { CORE } from "../support/lab/lab.js";
import { until } from "../support/lab/process.js";
import { udpSocket } from "../support/lab/raw.js";
import { dial, hold } from "../support/lab/sim.js";
import { bytes } from "../support/packets.js";

test("a profile from FreeRADIUS is applied, and repeated in accounting", async ({ lab }) => {
  const radius = await startFreeRadius(
    lab,
    user(
      "shop",
      "Framed-IP-Address = 10.40.0.1",
      'Framed-Route += "10.50.0.0/29 0.0.0.0 1"',
      'Framed-Route += "10.60.0.0/24"',
      "Acct-Interim-Interval = 1",
      "Session-Timeout = 600",
      "Class = 0x00ff",
    ),
  );
  await startDaemon(lab, { config: USE_RADIUS, subscribers: "" });
  const line = await hold(lab, "pppoe", "--user", "shop", "--mac", "02:00:00:00:0a:01");
  await until("the last route", () => lab.lns.sh("ip route show 10.60.0.0/24"));
  for (const address of ["10.40.0.1", "10.50.0.7", "10.60.0.200"]) expect(await lab.core.pings(address)).toBe(true);
  await until(
    "an Interim with the pings",
    () => radius.records("Interim-Update").at(-1)?.["Acct-Output-Octets"] === "252",
  );
  await line.hangUp();
  expect(await radius.record("Stop")).toMatchObject({
    "Calling-Station-Id": "02:00:00:00:0A:01",
    "Framed-IP-Address": "10.40.0.1",
    "Framed-Route": "10.50.0.0/29 10.40.0.1 1,10.60.0.0/24 10.40.0.1 1",
    "Acct-Session-Id": expect.stringMatching(/^00000001[\dA-F]{8}$/),
    "Acct-Input-Gigawords": "0",
    "Event-Timestamp": expect.stringContaining(String(new Date().getFullYear()).slice(0, 3)),
    "NAS-Port": "1",
    Class: "0x00ff",
  });
  expect(
    radius
      .records()
      .map((record) => record["Acct-Status-Type"])
      .join(),
  ).toMatch(/^Start(,Interim-Update)+,Stop$/);
});

test("time limits end sessions with their own causes, and a Filter-Id refuses the login", async ({ lab }) => {
  const users =
    user("timed", "Session-Timeout = 2") + user("idle", "Idle-Timeout = 2") + user("filtered", 'Filter-Id = "web.in"');
  const radius = await startFreeRadius(lab, users);
  await startDaemon(lab, { config: USE_RADIUS, subscribers: "" });
  const reports = await Promise.all(
    ["timed", "idle", "filtered"].map((name) => dial(lab, "l2tp", "--user", name, "--hold")),
  );
  expect(reports.map((report) => report.failures[0]?.cause)).toEqual([
    expect.stringMatching(/CDN, result 3, "Session-Timeout reached"/),
    expect.stringMatching(/CDN, result 3, "Idle-Timeout reached"/),
    expect.stringMatching(/login was refused, "Profile cannot be applied"/),
  ]);
  expect(await radius.record("Stop", "timed")).toMatchObject({ "Acct-Terminate-Cause": "Session-Timeout" });
  expect(await radius.record("Stop", "idle")).toMatchObject({ "Acct-Terminate-Cause": "Idle-Timeout" });
});

test("logins and records go to the secondary while the primary is silent, and then return", async ({ lab }) => {
  const secondary = await startFreeRadius(lab, user("DEFAULT"), { port: 1900 });
  const failOver = `set secondary_radius ${CORE}\nset secondary_radius_port 1900\nset radius_timeout 1\nset radius_dead_time 1`;
  const daemon = await startDaemon(lab, { config: USE_RADIUS + failOver, subscribers: "" });
  expect((await dial(lab, "pppoe", "--count", "300")).up).toBe(300);
  await daemon.untilCount("unsent_accounting", 0);
  await until("every Stop", () => new Set(secondary.records("Stop").map((stop) => stop["User-Name"])).size === 300);
  expect(daemon.log).toMatch(/RADIUS server 198\.51\.100\.2:1812 is not answering/);

  const primary = await startFreeRadius(lab, user("DEFAULT"));
  await until("the primary to be asked", async () => (await dial(lab, "pppoe")).ok && primary.logins().length > 0);
  await daemon.waitFor(/1812 is answering again/);
});

test("a Stop waits out an outage, and arrives with its delay", async ({ lab }) => {
  const first = await startFreeRadius(lab, user("DEFAULT"));
  const daemon = await startDaemon(lab, { config: `${USE_RADIUS}set radius_timeout 1`, subscribers: "" });
  const line = await hold(lab, "l2tp", "--ping");
  await daemon.untilCount("unsent_accounting", 0);
  await first.server.kill();
  await line.hangUp();
  await daemon.waitFor(/1813 is not answering/);
  expect((await dial(lab, "pppoe")).failures).toMatchObject([
    { cause: expect.stringMatching(/No answer from RADIUS/) },
  ]);
  const stop = await (await startFreeRadius(lab, "")).record("Stop");
  expect(stop["Acct-Input-Octets"]).toBe("252");
  expect(Number(stop["Acct-Delay-Time"])).toBeGreaterThanOrEqual(3);
});

test("an Access-Accept counts only from the server that was asked, with the right secret", async ({ lab }) => {
  await lab.core.sh("ip address add 198.51.100.3/24 dev core0");
  const [server, otherPort, otherHost] = await Promise.all([
    udpSocket(lab.core, CORE, 1812),
    udpSocket(lab.core, CORE, 1900),
    udpSocket(lab.core, "198.51.100.3", 1812),
  ]);
  const config = `${USE_RADIUS}set radius_timeout 60\nset radius_bind_min 4000\nset radius_bind_max 4001`;
  const daemon = await startDaemon(lab, { config, subscribers: "" });
  const login = dial(lab, "pppoe");
  const { data: request, address, port } = await server.next();
  const reply = (code: number, secret: string) => {
    const head = bytes(Buffer.of(code, request.readUInt8(1)), 20);
    return bytes(head, createHash("md5").update(head).update(request.subarray(4, 20)).update(secret).digest());
  };
  server.send(reply(2, "guess"), address, port);
  server.send(reply(2, RADIUS_SECRET).subarray(0, 19), address, port);
  for (const forger of [otherPort, otherHost]) forger.send(reply(2, RADIUS_SECRET), address, port);
  await daemon.untilCount("bad_radius_reply", 4);
  server.send(reply(3, RADIUS_SECRET), address, port);
  expect((await login).failures).toMatchObject([{ stage: "authentication" }]);
  expect(port).toBe(4000);
  expect((await lab.lns.sh("ss -4Hlun")).match(/(?<=:)400\d(?= )/g)?.sort()).toEqual(["4000", "4001"]);
});

test("a local user is not sent to RADIUS, by either method", async ({ lab }) => {
  const radius = await startFreeRadius(lab, user("DEFAULT"));
  await startDaemon(lab, { config: `${USE_RADIUS}set radius_authtypes "chap,pap"`, subscribers: "local * mine" });
  for (const method of ["pap", "chap"]) {
    expect((await dial(lab, "pppoe", "-u", "local", "-p", "mine", "--auth", method)).ok).toBe(true);
    expect((await dial(lab, "pppoe", "-u", "local", "-p", "test", "--auth", method)).ok).toBe(false);
  }
  await dial(lab, "pppoe", "-u", "remote");
  await radius.record("Stop", "remote");
  expect([...radius.logins(), ...radius.records()].map((entry) => entry["User-Name"])).toEqual(Array(3).fill("remote"));
});
