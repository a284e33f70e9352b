// The reference tables in docs/ are made from the source's own. `make docs` rewrites them.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { CaptureCommands } from "../../src/admin/capture/commands.js";
import { counterName } from "../../src/admin/commands/forwarding.js";
import { jsonName } from "../../src/admin/json/call.js";
import { METRICS } from "../../src/admin/metrics/table.js";
import { commandTable } from "../../src/admin/table.js";
import { blockKind, KIND_NAMES } from "../../src/config/block-kinds.js";
import { pppRows } from "../../src/config/ppp-rows.js";
import { VARIABLE_NAMES, variable } from "../../src/config/variables.js";
import { DROP_REASONS } from "../../src/forward/drops.js";
import { Detour } from "../../src/forward/kernel/layout.js";
import { attributes } from "../../src/protocol/radius/attributes.js";
import { endings } from "../../src/session/endings.js";
import { causes } from "../../src/session/history/causes.js";

const path = (name: string) => fileURLToPath(new URL(`../../${name}`, import.meta.url));
const read = (name: string) => readFileSync(path(name), "utf8");
const pages = readdirSync(path("docs")).map((name) => `docs/${name}`);
const code = (text: string) => `\`${text}\``;

function table(heads: string[], rows: string[][]) {
  const line = (cells: string[]) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`;
  return `${line(heads)}${"|---".repeat(heads.length)}|\n${rows.map(line).join("")}`;
}

const withEffect = (...effects: string[]) => VARIABLE_NAMES.filter((name) => effects.includes(variable(name).effect));

/** Only their descriptions are read, so they need nothing to act on. */
const commands = commandTable({
  now: () => 0,
  wallClock: () => 0,
  plugins: { all: [] },
  captures: new CaptureCommands({}),
})();

const lines = (rows) =>
  table(
    ["Line", "Meaning", "Repeats"],
    rows.map(({ usage, help, most }) => [code(usage), help, most > 1 ? `${most}` : ""]),
  );
/** Three kinds of block take these, so they have a table of their own. */
const shared = Object.values(pppRows);

const tables: Record<string, string> = {
  variables: table(
    ["Variable", "Value", "Default", "Meaning"],
    withEffect("live", "restart")
      .toSorted()
      .map((name) => {
        const { kind, initial, help, effect } = variable(name);
        return [
          code(name),
          kind.name,
          code(kind.format(initial)),
          help + (effect === "restart" ? " Needs a restart." : ""),
        ];
      }),
  ),
  blocks: table(
    ["Command", "Does", "At most"],
    KIND_NAMES.map(blockKind).map(({ usage, help, prompt, rows, most, plural }) => {
      const [row] = prompt ? [] : Object.values(rows);
      const each = row?.most > 1 ? `, of ${row.most} lines each` : "";
      return [code(row ? `${usage} ${row.usage}` : usage), help, most > 1 ? `${most} ${plural}${each}` : "1"];
    }),
  ),
  ...Object.fromEntries(
    KIND_NAMES.filter((name) => blockKind(name).prompt).map((name) => [
      name,
      lines(Object.values(blockKind(name).rows).filter((row) => !shared.includes(row))),
    ]),
  ),
  ppp: lines(shared),
  needless: table(
    ["Variable", "Why, or what to do instead"],
    withEffect("needless").map((name) => [code(name), variable(name).help]),
  ),
  commands: table(
    ["Command", "Needs enable", "Does"],
    commands
      .filter(({ place }) => place === "user" || place === "enable")
      .map(({ usage, place, help }) => [code(usage), place === "enable" ? "yes" : "", help])
      .sort(),
  ),
  json: table(
    ["Command", "Arguments", "Does"],
    commands
      .filter(({ json, place }) => json && place !== "nsctl")
      .map((command) => {
        const names = Object.entries(command.json.params).map(([name, { required, many, choices }]) => {
          const shown = `${name}${choices ? ` ${choices.join("|")}` : ""}${many ? "..." : ""}`;
          return code(required ? shown : `[${shown}]`);
        });
        return [code(jsonName(command)), names.join(" "), command.help];
      })
      .sort(),
  ),
  causes: table(
    ["Reason", "Cause", "Check"],
    Object.entries(causes).map(([reason, { text, check }]) => [code(reason), text, check.join(" ")]),
  ),
  metrics: table(
    ["Metric", "Type", "Labels", "Meaning"],
    METRICS.map(({ name, type, labels, help }) => [code(name), type, labels.map(code).join(", "), help]),
  ),
  endings: table(
    ["Reason", "Acct-Terminate-Cause", "CDN result, error"],
    Object.values(endings).map((row) => [row.text, row.cause, "cdn" in row ? row.cdn.join(", ") : "none sent"]),
  ),
};

test.each(pages.filter((page) => read(page).includes("<!-- table:")))("the tables of %s are current", async (page) => {
  const current = read(page).replace(
    /(<!-- table: (\w+) -->\n).*?(<!-- end -->)/gs,
    (_, start, name, end) => start + tables[name] + end,
  );
  await expect(current).toMatchFileSnapshot(path(page));
});

test("every table has its place", () => {
  const all = pages.map(read).join();
  expect(Object.keys(tables).filter((name) => !all.includes(`<!-- table: ${name} -->`))).toEqual([]);
});

test("every drop counter and RADIUS attribute is explained", () => {
  expect(DROP_REASONS.filter((reason) => !read("docs/operating.md").includes(code(reason)))).toEqual([]);
  expect(Object.keys(attributes).filter((name) => !read("docs/radius.md").includes(name))).toEqual([]);
});

test("every detour from the fast path is explained", () => {
  expect(Object.keys(Detour).filter((name) => !read("docs/forwarding.md").includes(code(counterName(name))))).toEqual(
    [],
  );
});

test("the README lists every page", () => {
  expect(pages.filter((page) => page.endsWith(".md") && !read("README.md").includes(`(${page})`))).toEqual([]);
});

test("every link within the manual leads to a file, and to a heading that it has", () => {
  const prose = (page) => read(page).replace(/^ *```.*?^ *```$/gms, "");
  const anchor = (heading) => heading.replace(/[^\w -]/g, "").replaceAll(" ", "-");
  const manual = ["README.md", ...pages.filter((page) => page.endsWith(".md"))];
  const targets = new Set([
    ...pages,
    ...manual.flatMap((page) =>
      [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) => `${page}#${anchor(heading.toLowerCase())}`),
    ),
  ]);
  const links = manual.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https:)(.*?)\)/g)].map(([, link]) => ({
      page,
      target: link.startsWith("#") ? page + link : join(dirname(page), link),
    })),
  );
  expect(links.length).toBeGreaterThan(300);
  expect(links.filter(({ target }) => !targets.has(target))).toEqual([]);
});
