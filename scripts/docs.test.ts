import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";

const INDEX = "docs/README.md";
const pages = ["README.md", ...globSync("docs/**/*.md")];
const read = (file) => readFileSync(file, "utf8");
const prose = (page) => read(page).replace(/```[\s\S]*?```/g, "");
const anchorOf = (heading) =>
  heading
    .replace(/\]\([^)]*\)/g, "")
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");
const anchorsIn = (page) => [...prose(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) => anchorOf(heading));
const exists = ({ target, anchor }) => existsSync(target) && (!anchor || anchorsIn(target).includes(anchor));

/** Its links and images, but for those to other sites. */
function linksOf(page) {
  const text = prose(page).replace(/`[^`\n]*`/g, "x");
  return [...text.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([link, path, anchor]) => ({
    where: `${page}: ${link}`,
    target: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

/** A path in the manual that is not part of a longer path or an address. */
function mentionsIn(file) {
  return [...read(file).matchAll(/(?<![\w/])(docs\/[\w/-]+(?:\.\w+)?)(?:#([\w-]+))?/g)].map(
    ([mention, target, anchor]) => ({ where: `${file}: ${mention}`, target, anchor }),
  );
}

function assertAllExist(references) {
  assert.ok(references.length > 0);
  assert.is(references.flatMap((each) => (exists(each) ? [] : each.where)).join("\n"), "");
}

test("every link and image in the manual leads somewhere", () => {
  assertAllExist(pages.flatMap(linksOf));
});

test("every page that the source or the chart names exists", () => {
  const files = globSync(
    [
      "**/*.{ts,tsx,js,mjs,json,yaml,tpl,txt,html,py,lua,md}",
      "Dockerfile",
      ".ci/*",
      ".github/**/*.{yml,yaml}",
    ],
    { exclude: ["**/node_modules/**", "dist/**"] },
  );
  assertAllExist(files.flatMap(mentionsIn));
});

test("every benchmark that the manual names exists", () => {
  const named = (page) =>
    [...read(page).matchAll(/npm run bench -- ([a-z]+)/g)].map(([command, name]) => ({
      where: `${page}: ${command}`,
      target: `bench/${name}.bench.ts`,
    }));
  assertAllExist(pages.flatMap(named));
});

test("the index lists every page, or the overview of its folder does", () => {
  const listed = globSync("docs/**/README.md").flatMap((page) => linksOf(page).map(({ target }) => target));
  assert.equal(
    pages.filter((page) => !["README.md", INDEX, ...listed].includes(page)),
    [],
  );
});

test.run();
