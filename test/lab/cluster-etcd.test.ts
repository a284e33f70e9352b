// The election and the journal against the real etcd, with no daemon above them.
import { copyFileSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { readTls } from "../../src/state/cluster/etcd3/access.js";
import { buildNodes } from "../support/lab/cluster.js";
import { makeCertificates, startEtcd } from "../support/lab/etcd.js";
import { test } from "../support/lab/fixture.js";
import { startMember } from "../support/lab/member.js";
import { until } from "../support/lab/process.js";

const SESSIONS = "/l2tpns/0.0.0.0/record/session/";
const LEASE_MS = 6000;
const QUICK = ["--heartbeat-interval=50", "--election-timeout=500"];

test("the table outlasts large turns, a busy leader, a frozen server of three, and the leader's death", async ({
  lab,
}) => {
  // With etcd's own timers. A lease outlasts the freezing of its leader by the election time-out that the next one adds.
  const etcd = await startEtcd(lab, { members: 3 });
  // Three servers that take large turns on a busy machine can be silent for all of the sample's 2 s.
  const config = `${etcd.config}set cluster_hb_timeout ${LEASE_MS / 100}\n`;
  const a = await startMember(lab, config);
  await a.until({ admitting: true });
  const b = await startMember(lab, config, { ahead: 5000 });
  await b.until({ members: 2, term: 1 });

  await a.ask("put", "small", 4000, 1);
  await a.ask("agreed");
  await a.ask("put", "large", 5000, "é".repeat(200));
  await a.ask("agreed");
  await b.until({ sessions: 9000 });
  expect(await b.status()).toMatchObject({ sizes: [0, 4000, 9000], shift: expect.closeTo(5_000_000, -3) });
  await a.ask("put", "large", 5000, undefined);
  await a.ask("storm", "login", 10_000, "x".repeat(300));
  await a.ask("agreed");
  expect((await etcd.keys(SESSIONS)).length).toBe(14_000);

  // The first server is the one in use. Its connections stay open, and say nothing.
  const blocked = a.ask("block", LEASE_MS + 1000);
  etcd.processes[0].signal("SIGSTOP");
  await blocked;
  await a.ask("put", "after", 1, "é");
  await a.ask("agreed");
  await b.until({ sessions: 14_001 });
  expect(await b.status()).toMatchObject({ term: 1, leading: false });

  await a.process.kill();
  await b.until({ admitting: true, term: 2, members: 1, sessions: 14_001 });
  expect(await b.ask("get", "after0")).toBe("é");
});

test("the leader sits out a restart, a wipe, a full quota and compaction, and gives way when it alone is cut off", async ({
  lab,
}) => {
  const [first, second] = await buildNodes(lab);
  const etcd = await startEtcd(lab, { flags: [...QUICK, "--quota-backend-bytes=4000000"] });
  const a = await startMember(lab, etcd.config, first);
  await a.until({ admitting: true });
  await a.ask("put", "s", 3, 1);

  await etcd.kill();
  await a.ask("put", "meanwhile", 1, 1);
  await a.ask("stored");
  expect(await a.status()).toMatchObject({
    leading: true,
    admitting: false,
    trouble: expect.stringMatching(/refused/),
  });
  await etcd.start();
  await a.ask("agreed");
  const b = await startMember(lab, etcd.config, second);
  await b.until({ sessions: 4 });

  await etcd.wipe();
  await a.ask("put", "wiped", 1, 1);
  await b.until({ sessions: 5, members: 2 });
  expect([(await etcd.keys(SESSIONS)).length, (await b.status()).sizes]).toEqual([5, [4, 5]]);

  for (let n = 0; !/quota is full/.test(a.process.output); n++) {
    await a.ask("put", "s", 1, `${n}`.padEnd(900_000));
    await a.ask("stored");
  }
  await a.ask("put", "s", 1, "small again");
  const revision = await etcd.revision();
  for (const command of [["compact", "--physical", `${revision}`], ["defrag"], ["alarm", "disarm"]])
    await etcd.ctl(...command);
  await until("the follower to catch up", async () => (await b.ask("get", "s0")) === "small again");
  await a.until({ admitting: true, term: 1 });

  await second.cutFromEtcd();
  await a.ask("put", "s", 1, "missed");
  await b.process.waitFor(/does not answer/, b.process.output.length);
  await etcd.ctl("compact", `${await etcd.revision()}`);
  await second.mend();
  await until("the follower to load the table again", async () => (await b.ask("get", "s0")) === "missed");
  await b.until({ members: 2, trouble: undefined });

  await first.cutFromEtcd();
  await a.ask("put", "never", 1, 1);
  await b.until({ admitting: true, term: 2 });
  expect(await a.status()).toMatchObject({ leading: true, admitting: false });
  await first.mend();
  await a.until({ deposed: true });
  expect((await etcd.keys(SESSIONS)).length).toBe(5);
  await b.ask("leave");
  expect(await etcd.keys("/l2tpns/0.0.0.0/leader")).toEqual([]);
});

test("TLS and a login work, and each way in which they can be wrong is named", async ({ lab }) => {
  const pki = await makeCertificates(lab);
  const [etcd, plain, misnamed] = await Promise.all([
    startEtcd(lab, { certificates: pki, flags: [...QUICK, "--bcrypt-cost=4"] }),
    startEtcd(lab, { port: 2479, flags: QUICK }),
    startEtcd(lab, {
      port: 2579,
      certificates: pki,
      flags: [...QUICK, `--cert-file=${pki}/elsewhere.pem`, `--key-file=${pki}/elsewhere.key`],
    }),
  ]);
  for (const command of [
    "user add root:the-root",
    "user grant-role root root",
    "user add lns:pässword",
    "role add lns",
    "role grant-permission lns --prefix=true readwrite /l2tpns/ours/",
    "user grant-role lns lns",
    "auth enable",
  ]) {
    await etcd.ctl(...command.split(" "));
  }
  const login = "set cluster_etcd_user lns\nset cluster_etcd_password pässword\n";
  const good = `${etcd.config}${login}set cluster_name ours\n`;
  const identity = (name: string) =>
    `set cluster_etcd_cert ${pki}/${name}.pem\nset cluster_etcd_key ${pki}/${name}.key`;
  const none = (...names: string[]) => names.map((name) => `set cluster_etcd_${name} ""\n`).join("");
  const refused = async (config: string, message: RegExp) => {
    const member = await startMember(lab, config);
    const [line] = await member.process.waitFor(/Cluster: .*\n/);
    expect(line, config).toMatch(message);
    expect(line).not.toMatch(/pässword|guessed/);
    await member.process.kill();
  };
  const cases = [
    [
      `${good}set cluster_etcd_ca ${pki}/other-ca.pem`,
      /not signed by an authority that we trust; check cluster_etcd_ca/,
    ],
    [`${good}${none("ca")}`, /not signed by an authority that we trust/],
    [`${good}set cluster_etcd ${misnamed.urls}`, /:2579 .* its certificate is for another name/],
    [`${good}${identity("stranger")}`, /does not accept our certificate/],
    [`${good}${none("cert", "key")}`, /does not accept our certificate; cluster_etcd_cert must be set/],
    [
      `${good}set cluster_etcd ${plain.urls[0].replace("http", "https")}`,
      /if it serves http, cluster_etcd must say so/,
    ],
    [`${plain.config}set cluster_etcd ${etcd.urls[0].replace("https", "http")}`, /http or https in cluster_etcd/],
    [`${good}set cluster_etcd_password guessed`, /refuses the login; check cluster_etcd_user/],
    [`${good}${none("user", "password")}`, /cluster_etcd_user/],
    [`${good}set cluster_name theirs`, /read and write every key under \/l2tpns\/theirs\//],
    [`${plain.config}${login}`, /it has no users/],
  ] as const;
  for (let at = 0; at < cases.length; at += 3) {
    await Promise.all(cases.slice(at, at + 3).map(([config, message]) => refused(config, message)));
  }

  // A certificate that is replaced is taken up with no restart, and so is a login that etcd has forgotten.
  const install = (name: string) => {
    for (const type of ["pem", "key"]) copyFileSync(`${pki}/${name}.${type}`, `${pki}/ours.${type}`);
  };
  install("stranger");
  const a = await startMember(lab, `${good}${identity("ours")}`);
  await a.process.waitFor(/does not accept our certificate/);
  install("client");
  await a.until({ admitting: true });
  const b = await startMember(lab, good);
  await b.until({ members: 2 });
  await etcd.kill();
  await etcd.start();
  await a.ask("put", "s", 100, 1);
  await b.until({ sessions: 100, term: 1 });
  expect(a.process.stderr).toBe("");
});

test("a TLS file that cannot be used is named, and one with a BOM and CRLF is read", async ({ lab }) => {
  const pki = await makeCertificates(lab);
  await lab.core.sh("openssl pkey -in client.key -aes128 -passout pass:word -out locked.key", { cwd: pki });
  lab.files({ "windows.pem": `\uFEFF${readFileSync(`${pki}/ca.pem`, "utf8").replaceAll("\n", "\r\n")}` }, pki);
  const read = (ca: string, cert: string, key: string) => () =>
    readTls({
      cluster_etcd_ca: `${pki}/${ca}`,
      cluster_etcd_cert: `${pki}/${cert}`,
      cluster_etcd_key: `${pki}/${key}`,
    });
  expect(read("windows.pem", "client.pem", "client.key")().ca).toMatch(/^-----BEGIN/);
  expect(read("none.pem", "client.pem", "client.key")).toThrow(/cannot read .*none.pem: no such file.*cluster_etcd_ca/);
  expect(read("ca.pem", "client.key", "client.pem")).toThrow(/client.key is not a certificate.*cluster_etcd_cert/);
  expect(read("ca.pem", "client.pem", "locked.key")).toThrow(/locked.key is not a private key with no passphrase/);
  expect(read("ca.pem", "client.pem", "server.key")).toThrow(/server.key is not the key of .*client.pem/);
});
