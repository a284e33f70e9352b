// The daemon's control socket and the simulator's, each as the witness of the other.
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { askControl } from "../support/control.js";
import { cli, NSCTL, nsctl } from "../support/lab/admin.js";
import { startDaemon, TUNNEL_SECRET } from "../support/lab/daemon.js";
import { test } from "../support/lab/fixture.js";
import { OWN_DIR } from "../support/lab/lab.js";
import { until } from "../support/lab/process.js";
import { hold } from "../support/lab/sim.js";

const OK = { status: "ok", code: 200 };
const PLUGIN = `export default () => ({ commands: { status: { usage: "", help: "Ours", run: () => "from the plugin" } } });`;

function keysIn(data: unknown): string[] {
  if (typeof data !== "object" || data === null) return [];
  return [...(Array.isArray(data) ? [] : Object.keys(data)), ...Object.values(data).flatMap(keysIn)];
}

test("programs and nsctl ask and act by the socket, and the simulator obeys its own", async ({ lab }) => {
  let daemon = await startDaemon(lab, { config: `set plugin_dir ${OWN_DIR}/ours`, files: { "ours/own.mjs": PLUGIN } });
  const [path, simPath] = [join(daemon.stateDir, "control.sock"), join(lab.dir, "sim.sock")];
  const ask = async (command: string, given?: object) => (await askControl(path, command, given))[command];
  const askSim = async (command: string, given?: object) => (await askControl(simPath, command, given))[command];
  const idOf = async (username: string) => (await ask("sessions", { username, state: "established" })).sessions[0];
  const lines = await hold(lab, "l2tp", "-n", "3", "--first", "11", "--socket", simPath);
  for (const each of [path, simPath]) expect(statSync(each).mode & 0o777).toBe(0o600);

  const shows = (await ask("commands")).filter(({ command }) => command.startsWith("show-"));
  expect(shows.length).toBeGreaterThan(20);
  for (const { command } of shows) {
    const reply = await askControl(path, command);
    expect(reply, command).toEqual({ ...OK, [command]: expect.any(Object) });
    expect(
      keysIn(reply).filter((key) => !/^[a-z][a-z\d]*(-[a-z\d]+)*$/.test(key)),
      command,
    ).toEqual([]);
    expect(JSON.stringify(reply), command).not.toContain(TUNNEL_SECRET);
  }
  const user12 = await idOf("user12");
  expect(await askSim("session-info", { "session-id": 12 })).toMatchObject({
    "session-state": "Established",
    "ipv4-address": user12["ipv4-address"],
  });
  expect(await askControl(path, "session-info", { "session-id": 99 })).toEqual({
    status: "warning",
    code: 404,
    message: "session not found",
  });

  const config = ["-c", join(daemon.dir, "startup-config")];
  const usual = async (socket: string, ...args: string[]) =>
    nsctl(lab.lns, args, ["env", `L2TPNS_CONTROL_SOCKET=${socket}`, ...NSCTL]);
  expect(await usual(path, "show", "users")).toEqual({
    code: 0,
    stdout: await cli(lab, "show users"),
    stderr: "",
  });
  expect(await usual(path, "show", "pools", "x")).toEqual({
    code: 1,
    stdout: "",
    stderr: 'there is no IPv4 pool "x"\n',
  });
  const missing = await nsctl(lab.lns, [...config, "--json", "l2tp-session-terminate"]);
  expect([missing.code, JSON.parse(missing.stdout).message]).toEqual([1, "missing argument session-id"]);
  const ended = await nsctl(lab.lns, [
    ...config,
    "--json",
    "l2tp-session-terminate",
    "session-id",
    `${user12["session-id"]}`,
  ]);
  expect([ended.code, JSON.parse(ended.stdout)]).toMatchObject([
    0,
    { ...OK, "l2tp-session-terminate": { username: "user12" } },
  ]);
  await daemon.waitFor(/Command by uid 0 \(pid \d+.*\) at the control socket: l2tp-session-terminate session-id=\d/);

  // Without the socket, a plugin's command of the same name still goes by UDP.
  const nowhere = join(lab.dir, "none.sock");
  expect(await usual(nowhere, "-t", "60", "show", "users")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`${nowhere}: no such file`),
  });
  await ask("load_plugin", { words: ["own"] });
  for (const socket of [path, nowhere])
    expect((await usual(socket, "-t", "60", "status")).stdout).toBe("from the plugin\n");

  const state = (id: number, wanted: string) =>
    until(wanted, async () => (await askSim("session-info", { "session-id": id }))["session-state"] === wanted);
  await state(12, "Terminated");
  expect(await askSim("sessions-pending")).toMatchObject([{ "session-id": 12, failure: { stage: "connected" } }]);
  for (const given of [{}, { all: false }, { "session-ids": [11] }, { "session-id": [] }]) {
    expect(await askControl(simPath, "session-stop", given)).toMatchObject({ code: 400 });
  }
  expect(await askControl(simPath, "session-stop", { "session-id": [11, 14] })).toMatchObject({ code: 404 });
  const before = await idOf("user11");
  expect((await nsctl(lab.access, ["-s", simPath, "--json", "session-restart", "session-id", "11"])).code).toBe(0);
  await until("a new session", async () => (await idOf("user11"))?.["unique-id"] > before["unique-id"]);
  await state(11, "Established");
  await askSim("session-stop", { all: true });
  await until("all down", async () => (await askSim("session-counters"))["sessions-terminated"] === 3);
  await until("no session", async () => (await ask("session-counters")).sessions === 0);
  await askSim("session-start", { all: true });
  await until("all up", async () => (await askSim("session-counters"))["sessions-established"] === 3);
  expect(await askSim("session-counters")).toMatchObject({ "sessions-flapped": 4, "sessions-failed": 0 });
  expect(await ask("session-counters")).toMatchObject({ "sessions-established": 3 });
  expect(await askControl(simPath, "test-stop")).toMatchObject(OK);
  expect(await lines.report()).toMatchObject({ ok: true, up: 3 });
  expect(existsSync(simPath)).toBe(false);

  await daemon.process.kill();
  expect(existsSync(path)).toBe(true);
  daemon = await daemon.again();
  expect(await askControl(path, "shutdown")).toMatchObject(OK);
  expect(await daemon.process.exited).toBe(0);
  expect(existsSync(path)).toBe(false);

  daemon = await daemon.again({ config: `set control_socket ${OWN_DIR}/ip_pool` });
  expect(daemon.log).toMatch(/There is no control socket at \S+ip_pool: a file that is no socket has that name/);
});
