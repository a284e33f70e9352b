// The variables and blocks in startup-config.5 are made from the source's own. `make docs` rewrites them.
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { blockKind, KIND_NAMES } from "../../src/config/block-kinds.js";
import { VARIABLE_NAMES, variable, whyNoEffect } from "../../src/config/variables.js";

const path = (name: string) => fileURLToPath(new URL(`../../${name}`, import.meta.url));
const read = (name: string) => readFileSync(path(name), "utf8");

/** A line of roff, with what Markdown has as code in bold. */
const roff = (text: string) =>
  text
    .replaceAll("\\", "\\e")
    .replaceAll("-", "\\-")
    .replaceAll('"', "\\(dq")
    .replace(/`(.*?)`/g, "\\fB$1\\fR")
    .replace(/^[.']/, "\\&$&");
const entry = (head: string, body: string) => `.TP\n${roff(head)}\n${roff(body)}\n`;

const names = VARIABLE_NAMES.toSorted();
const why = (name) => whyNoEffect(variable(name));

const parts = {
  variables: names
    .filter((name) => !why(name))
    .map((name) => {
      const { kind, initial, help, effect } = variable(name);
      const head = `\`${name}\` (${kind.name}; default ${kind.format(initial)})`;
      return entry(head, help + (effect === "restart" ? " Needs a restart." : ""));
    }),
  blocks: KIND_NAMES.map(blockKind).map(({ usage, help, prompt, rows, most, plural }) => {
    const lines = Object.values(rows);
    const summary = `${help}. There may be ${most > 1 ? `${most} ${plural}` : "one"}.`;
    if (!prompt) return entry(`\`${usage} ${lines[0].usage}\``, `${summary} ${lines[0].help}`);
    const inner = lines.map((row) => entry(`\`${row.usage}\``, row.help + (row.most > 1 ? " It may repeat." : "")));
    return `${entry(`\`${usage}\``, summary)}.RS\n${inner.join("")}.RE\n`;
  }),
  ignored: names.filter(why).map((name) => entry(`\`${name}\``, `${why(name).replace(/^./, (c) => c.toUpperCase())}.`)),
};

test("startup-config.5 has every variable as it is now", async () => {
  const page = "etc/man/startup-config.5";
  const current = read(page).replace(
    /^(\.\\" generated: (\w+)\n).*?^(\.\\" end)/gms,
    (_, start, name, end) => start + parts[name].join("") + end,
  );
  expect(names.filter((name) => !current.includes(`.TP\n\\fB${name}\\fR`))).toEqual([]);
  await expect(current).toMatchFileSnapshot(path(page));
});

test("every program has a page", () => {
  const programs = Object.keys(JSON.parse(read("package.json")).bin);
  expect(readdirSync(path("etc/man"))).toEqual(expect.arrayContaining(programs.map((name) => `${name}.8`)));
});
