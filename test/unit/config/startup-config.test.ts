import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { DEFAULTS } from "../../../src/config/variables.js";
import { readConfig } from "./reading.js";

const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

describe("syntax", () => {
  test.each([
    ["set l2tp_secret plain", "plain"],
    ["\t set   l2tp_secret\tplain  ", "plain"],
    ['set l2tp_secret "two words"', "two words"],
    ["set l2tp_secret 'say \"hi\"'", 'say "hi"'],
    ['set l2tp_secret "a\\"b"', 'a"b'],
    ['set l2tp_secret "a|b"', "a|b"],
    ["set l2tp_secret a!b", "a!b"],
    ["set l2tp_secret plain # it's a comment | really", "plain"],
    ['set l2tp_secret "plain"# comment', "plain"],
    ['set l2tp_secret old\nset l2tp_secret ""', ""],
    ['# set l2tp_secret a\n! set l2tp_secret "b\n  !\n\n', ""],
    ["SET L2TP_Secret MiXed", "MiXed"],
  ])("%j gives %j and no finding", (text, secret) => {
    expect(readConfig(text)).toEqual({ value: { ...DEFAULTS, l2tp_secret: secret }, findings: [] });
  });

  test.each([
    ['"a#b#c"', "a#b#c", /# inside quotes is part of the value/],
    ["a#b", "a", /# starts a comment here/],
    ['"a\\\\b\\\\"', "a\\b\\", /is one backslash/],
    ['"a "', "a ", /ends with a space/],
    ["x".repeat(64), "x".repeat(64), /first 63 bytes/],
  ])("%s gives %j, with one warning", (word, secret, warning) => {
    const { value, findings } = readConfig(`set l2tp_secret ${word}`);
    expect([value.l2tp_secret, findings]).toEqual([secret, matching(warning)]);
  });

  test.each([
    ['set hostname "open', /quote \("\) is not closed/],
    ["set hostname a|b", /\| outside quotes/],
    ["set hostname a\\", /cannot be continued/],
    ["set hostname “a”", /curly quote/],
    ["set hostname a\0", /NUL byte/],
    ["set hostname", /needs a value/],
    ["set hostname a b", /takes one value/],
    ["set hostname=a", /write a space after the name "hostname"/],
    ["hostname a", /the nearest is "set hostname"/],
    ["sett debug 1", /unknown command word "sett"; the nearest is "set"/],
    ["load", /incomplete command; expected plugin/],
    ["load plugin", /expected: load plugin NAME/],
    ["permit any", /belongs under "ip access-list"/],
    ["neighbour 192.0.2.1 remote-as 1", /belongs under "router bgp"/],
  ])("%j is an error", (text, error) => {
    expect(readConfig(text)).toEqual({ value: DEFAULTS, findings: matching(RegExp(`^f:1: error: .*${error.source}`)) });
  });

  test("an absurdly long line is an error", () => {
    expect(readConfig(`set accounting_dir ${"x".repeat(2 ** 20)}`).findings).toEqual(
      matching(/error: the line is long/),
    );
  });

  test("any text, quoted, is read back byte for byte", () => {
    const line = fc.string({ unit: "binary", maxLength: 40 }).filter((text) => !/[\0\r\n]/.test(text));
    fc.assert(
      fc.property(line, (text) => {
        const { value } = readConfig(`set l2tp_secret "${text.replace(/["\\]/g, "\\$&")}"`);
        expect(value.l2tp_secret).toBe(Buffer.from(text).toString("latin1"));
      }),
    );
  });
});

describe("values", () => {
  test.each([
    ...["yes", "TRUE", "1"].map((word) => ["radius_accounting", word, true]),
    ...["No", "false", "0", "off"].map((word) => ["ppp_keepalive", word, false]),
    ["primary_dns", "192.0.2.53", 0xc0000235],
    ["radius_authtypes", '"C, p chap"', ["chap", "pap"]],
    ["radius_authtypes", "MSCHAPv2,mschap,e", ["mschapv2", "mschap", "eap"]],
    ["bind_multi_address", '"10.0.0.1, 10.0.0.2"', [0x0a000001, 0x0a000002]],
    ["guest_account", '"guest,test demo"', ["guest", "test", "demo"]],
    ["log_file", "syslog:local0", "syslog:local0"],
  ])("%s %s is %j", (name, word, expected) => {
    const { value, findings } = readConfig(`set ${name} ${word}`);
    expect([value[name], findings]).toEqual([expected, []]);
  });

  test.each([
    ["radius_accounting", "on", true, /"on" is read as yes/],
    ["l2tp_mtu", "9000", 2600, /outside 576 to 2600; using 2600/],
    ["debug", "-1", 0, /using 0/],
    ["log_file", "l2tpns.log", "", /not an absolute path/],
  ])("%s %s is %j, with a warning", (name, word, expected, warning) => {
    const { value, findings } = readConfig(`set ${name} ${word}`);
    expect([value[name], findings]).toEqual([expected, matching(RegExp(`warning: ${name}: .*${warning.source}`))]);
  });

  test.each([
    ["radius_accounting", "maybe"],
    ["l2tp_mtu", "1500x"],
    ["primary_radius", "radius.example.net"],
    ["primary_dns", "192.0.2.010"],
    ["primary_radius_port", "65535"],
    ["ipv6_prefix", "2001:db8::/64"],
    ["tundevicename", "sixteen-letters-"],
    ["log_file", "syslog:nowhere"],
    ["l2tp_auth", "always"],
    ["radius_authtypes", "pap,ldap"],
    ["radius_authtypes", "pap,ms"],
    ["hostname", "x".repeat(254)],
  ])("%s %s is an error", (name, word) => {
    expect(readConfig(`set ${name} ${word}`).findings).toEqual(matching(`^f:1: error: ${name}: `));
  });

  test.each([
    ["set debug 1\nset l2tp_auth required", /^f:2: error: .*needs an l2tp_secret/],
    ["set radius_bind_min 9\nset radius_bind_max 8", /^f:1: error: .*above/],
    ["set radius_bind_max 8", /^f:1: warning: .*only when both/],
    ["set bind_multi_address 10.0.0.1,10.0.0.1", /^f:1: error: .*each address once/],
    ["set secondary_radius 10.0.0.1", /^f:1: warning: radius_secret is empty/],
  ])("%j does not go together", (text, finding) => {
    expect(readConfig(text).findings).toEqual(matching(finding));
  });
});

describe("l2tpns's other commands", () => {
  test("are read in any case and abbreviation, and the lines around them still count", () => {
    const { value, findings } = readConfig(
      [
        "LOA plu throttlectl",
        "remove plugin garden",
        "router bgp 64500",
        " neighbour 192.0.2.1 remote-as 64501",
        " neighbour 192.0.2.1 timers 60 180",
        " no neighbour 192.0.2.1",
        " exit",
        "ip access-list extended web",
        " permit tcp any any eq 80",
        " deny ip any any",
        "set debug 3",
        "no ip access-list standard old",
      ].join("\n"),
    );
    expect(findings).toEqual(matching(/^f:2: warning: .* not been loaded/));
    expect(value.debug).toBe(3);
  });

  test("an exit at the top level warns only if lines follow it", () => {
    for (const exit of ["exit", "e"]) expect(readConfig(`set debug 1\n${exit}\n# end\n`).findings).toEqual([]);
    expect(readConfig("exit\nset debug 1\nset debug 2")).toMatchObject({
      value: { debug: 2 },
      findings: matching(/^f:1: warning: the lines after this exit are applied/),
    });
  });
});

describe("findings", () => {
  test("an unknown variable is a warning with the nearest name", () => {
    expect(readConfig("\nset nexthop 10.0.0.1\nset primary_raduis 10.0.0.2").findings).toEqual([
      'f:2: warning: unknown variable "nexthop" is ignored; the nearest is nexthop_address',
      'f:3: warning: unknown variable "primary_raduis" is ignored; the nearest is primary_radius',
    ]);
  });

  test("stop at 200 errors, with a count of the rest", () => {
    const { findings } = readConfig("set debug x\n".repeat(250));
    expect([findings.length, findings.at(-1)]).toEqual([201, "and 50 more"]);
  });

  test("cannot drive the terminal", () => {
    expect(readConfig("set debug \x1b[2J").findings).toEqual(['f:1: error: debug: "\\u{1b}[2J" is not a whole number']);
  });

  test.each([
    'set radius_secret "hunter2',
    "set radius_secret hunter2 hunter2",
    "set radius_secret hunter2|hunter2",
    "set radius_secret hunter2#hunter2",
    "set radius_secret “hunter2”",
    `set radius_secret ${"hunter2".repeat(40)}`,
    "set radius_secret=hunter2",
    "set radius_secret = hunter2",
    "set radius_secret:hunter2",
    'set radius_secret"hunter2"',
    "set radius_secret'hunter2' hunter2",
    "set radius_secert hunter2",
    "set hunter2",
    "set hunter2==",
    "set radius_secret\nhunter2",
    "set radius_secret\nhunter2 hunter2",
    "radius_secret hunter2",
    "radius_secret=hunter2",
    "setforward @isp 192.0.2.9 hunter2",
    "setforward @isp 192.0.2.9 hunter2 1701",
    "setforward @isp hunter2 192.0.2.9 1701",
    "setforward @isp 192.0.2.9 1701 hunter2 hunter2",
    "secret hunter2",
    "l2tp group a\nsecret hunter2 hunter2",
    "l2tp group a\nsecret=hunter2",
    "l2tp group a\nsecert hunter2",
    "l2tp group a\nse hunter2",
    "l2tp group a\nsecret\nhunter2",
    "l2tp group a\nno secret hunter2 hunter2",
    `l2tp group a\nsecret ${"hunter2".repeat(40)}`,
  ])("never repeat the secret in %j", (text) => {
    const { findings } = readConfig(text);
    expect(findings).not.toEqual([]);
    expect(findings.join()).not.toContain("hunter");
  });
});
