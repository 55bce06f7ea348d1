// Each view, on a single server.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import {
  bars,
  button,
  drop,
  editor,
  eventually,
  file,
  open,
  region,
  retype,
  run,
  shows,
  start,
  SURVEY,
  tamarack,
  turnTo,
} from "./harness.js";

const ENDLESS = "count((1 to 1000000000000)[. mod 7 = 9])";
const SCRIPT = "<script>alert(1)</script>";

tamarack("load", SURVEY, "--split", "plot", "--db", "views");
const { url } = await start("serve", "--db", "views", "--listen", "0");
const answer = (query, ...flags) => tamarack("query", query, "--server", url, ...flags).trim();
const running = () => tamarack("queries", "--json", "--server", url).includes("mod 7");

test("a result is shown as XML that folds, as a table and as a chart, and is downloaded", async (t) => {
  const page = await open(t, url);
  const result = region(page, "Result");
  await run(page, "/plot[@id = 'p01']");
  await shows(result, /^1 item in .*, 1 document read$/);
  await shows(result, "Deep sphagnum");
  await button(result, "Fold plot").click();
  await result.getByText("Deep sphagnum").waitFor({ state: "detached" });
  await button(result, "Table").click();
  assert.deepEqual(await result.locator("th").allTextContents(), ["@id", "site", "visited", "tree", "note"]);
  assert.ok(await button(result, "Chart").isDisabled());

  await run(
    page,
    "for $p in /plot group by $s := string($p/site) order by $s return map { 'site': $s, 'count': count($p) }",
  );
  await shows(result, /^4 items/);
  await button(result, "Chart").click();
  assert.equal(
    await bars(result, "Counts").first().textContent(),
    `Cedar Fen${answer("count(/plot[site = 'Cedar Fen'])")}`,
  );

  await run(page, "'a', [1, ('b', <c/>), map {}]");
  await shows(result, /^2 items/);
  const [download] = await Promise.all([page.waitForEvent("download"), button(result, "Download").click()]);
  assert.equal(readFileSync(await download.path(), "utf8"), 'a\n[1, ("b", <c/>), map{}]\n');
});

test("an error is underlined in its place, and a result that it cuts short says so", async (t) => {
  const page = await open(t, url);
  await run(page, "'é🌲', 1 + 7 idiv 0");
  await shows(page.getByRole("alert"), "FOAR0001");
  assert.equal((await page.locator(".cm-lintRange-error").allTextContents()).join(""), "7 idiv 0");
  await run(page, "(1 to 60000) ! (1 idiv (60000 - .))");
  await shows(page, /^Incomplete: it ended after/);
});

test("names, paths and functions are completed", async (t) => {
  const page = await open(t, url);
  for (const [typed, offered] of [
    ["//tree/", "diameter"],
    ["/", "plot/tree/height"],
    ["tk:hig", "tk:highlight"],
  ]) {
    await eventually(async () => {
      await editor(page).fill(typed);
      await editor(page).press("Control+Space");
      await page.locator(".cm-completionLabel", { hasText: offered }).first().waitFor({ timeout: 2000 });
    });
  }
});

test("Enter makes a new line while completions are offered, and Tab takes one", async (t) => {
  const page = await open(t, url);
  const lines = () => page.locator(".cm-line").allTextContents();
  const list = page.getByRole("listbox");
  // Completion needs the paths, and Explore shows when they have come.
  await turnTo(page, "Explore");
  await region(page, "Paths").waitFor();
  await turnTo(page, "Query");
  for (const typed of ["for $p in /plot", "/plot/", "count"]) {
    await retype(editor(page), typed);
    await list.waitFor();
    // The list ignores keys just after it has opened, so this goes on until one moves its selection.
    await eventually(async () => {
      await page.keyboard.press("ArrowDown");
      assert.equal(await list.getByRole("option").first().getAttribute("aria-selected"), null);
    });
    await page.keyboard.press("Enter");
    await page.keyboard.type("where");
    assert.deepEqual(await lines(), [typed, "where"]);
  }
  await retype(editor(page), "//tree/diam");
  await eventually(async () => {
    await editor(page).press("Control+Space");
    await list.waitFor();
    // The list ignores keys for 75 ms after it has opened.
    await page.waitForTimeout(200);
    await editor(page).press("Tab");
    assert.deepEqual(await lines(), ["//tree/diameter"]);
  });
  await page.keyboard.press("Tab");
  assert.equal(await page.locator("button:focus").textContent(), "Run");
});

test("a link and the history bring back a query with its variables", async (t) => {
  const page = await open(t, url);
  await page.getByText("Variables", { exact: true }).click();
  await page.getByLabel("Variables").fill("n=20\n$n=22");
  const query = "declare variable $n as xs:integer* external; 'sum & #?' || sum($n)";
  await run(page, query.replace("&", "&amp;"));
  await shows(region(page, "Result"), "sum & #?42");
  await button(page, "Share").click();
  const other = await open(t, page.url());
  await button(other, "Run").click();
  await shows(region(other, "Result"), "sum & #?42");
  await editor(page).fill("0");
  await page.getByLabel("History").selectOption("0");
  await shows(editor(page), "external");
});

test("cancelling stops the query on the server, from either view", async (t) => {
  const page = await open(t, url);
  await run(page, ENDLESS);
  await eventually(() => assert.ok(running()));
  await button(page, "Cancel").click();
  await shows(page.getByRole("alert"), "Cancelled");
  await eventually(() => assert.ok(!running()));

  await button(page, "Run").click();
  await turnTo(page, "Cluster");
  await shows(page, "This is a single server");
  await button(page.getByRole("row", { name: "mod 7" }), "Cancel").click();
  await shows(page, "None is running");
});

test("a million items are paged", async (t) => {
  const page = await open(t, url);
  await run(page, "1 to 1000000");
  await shows(page, /^1,000,000 items in/);
  await button(page, "Last page").click();
  await shows(page, "999,901–1,000,000");
  const items = await region(page, "Result").getByRole("listitem").allTextContents();
  assert.deepEqual([items.length, items.at(-1)], [100, "1000000"]);
});

test("a plan shows what each step read, and why a test has no index", async (t) => {
  const page = await open(t, `${url}/#plan`);
  await run(page, "/plot[site = 'North Bog'][count(tree/preceding::note) = 0]");
  const step = region(page, "Step 0");
  await shows(step, "index of values");
  await shows(step, /^no index: ./);
  await shows(step, `${answer("count(/plot[site = 'North Bog'])")} documents read`);
  await shows(region(page, "Residual"), "tk:plan 0");
});

test("a path shows its values, and a bar makes the query for its nodes", async (t) => {
  const page = await open(t, `${url}/#explore`);
  const trees = Number(answer("count(//tree)"));
  await button(page, "Fold tree").click();
  await button(page, `height ${trees}`).click();
  await bars(page, "Histogram").first().waitFor();
  const counts = await bars(page, "Histogram").locator(".figure").allTextContents();
  assert.equal(
    counts.map(Number).reduce((sum, count) => sum + count),
    trees,
  );
  await bars(page, "Histogram").nth(3).click();
  await shows(page, new RegExp(`^${counts[3]} items? in`));

  await turnTo(page, "Explore");
  await button(page, `@species ${trees}`).click();
  await bars(page, "Commonest values").filter({ hasText: "tamarack" }).click();
  await shows(page, new RegExp(`^${answer("count(//tree[@species = 'tamarack'])")} items in`));
});

test("a search marks its words, and a facet narrows it", async (t) => {
  const page = await open(t, `${url}/#search`);
  const hits = "/plot[note contains text 'water']";
  await page.getByLabel("Words").fill("water");
  await page.keyboard.press("Enter");
  await shows(page, `${answer(`count(${hits})`)} hits`);
  await page.locator("mark").first().waitFor();
  assert.deepEqual(
    new Set((await page.locator("mark").allTextContents()).map((word) => word.toLowerCase())),
    new Set(["water"]),
  );
  const site = await bars(page, "site").last().locator(".label").textContent();
  await bars(page, "site").last().click();
  await shows(page, new RegExp(`^${answer(`count(${hits}[site = '${site}'])`)} hits?$`));
  await page.getByLabel("Words").fill("(water");
  await page.keyboard.press("Enter");
  await shows(page.getByRole("alert"), "never closed");
});

test("files are loaded, documents deleted, and a specification applied", async (t) => {
  const page = await open(t, `${url}/#data`);
  const inShop = ["--collection", "shop"];
  await page.getByLabel("Into").fill("shop");
  await page.getByLabel("Split at").fill("part");
  await page
    .getByLabel("Files")
    .setInputFiles([
      file("parts.xml.gz", gzipSync("<all><part><price>1.234,50</price></part><part><price>2,5</price></part></all>")),
      file("bad.xml", "<all>\n<part></all>"),
    ]);
  await shows(page, "Stored 2 documents in shop.");
  await shows(page, /error: bad.xml:2:\d+: expected <\/part>/);
  await button(page, "parts.xml.gz#2").click();
  await shows(region(page, "Document"), "2,5");
  await button(page, "Delete").click();
  await shows(region(page, "Documents"), /^1 document$/);

  const specification = "[[convert]]\nmatch = 'price'\nas = 'number'\nlocale = 'de'";
  await editor(page, "Specification").fill(specification.replace("'de'", "'qq'"));
  await button(page, "Apply").click();
  await shows(page.getByRole("alert"), "line 4");
  await editor(page, "Specification").fill(specification);
  await button(page, "Apply").click();
  await shows(page, "It is in force.");
  assert.equal(answer("sum(//price)", ...inShop), "1234.5");
});

test("markup in a document, a URI, a collection's name and an error stays text in every view", async (t) => {
  const page = await open(t, `${url}/#data`);
  const [name, escaped] = ["<img src=x onerror=alert(2)>", SCRIPT.replaceAll("<", "&lt;")];
  await page.getByLabel("Into").fill(name);
  const xml = `<a xmlns="urn:&quot;&amp;"><script>alert(3)</script><b>${escaped} "&amp;</b></a>`;
  await drop(page, [SCRIPT, xml]);
  await button(page, SCRIPT).click();
  await shows(region(page, "Document"), "<script>alert(3)</script>");

  await turnTo(page, "Explore");
  await button(page, "b 1").click();
  await bars(page, "Commonest values").filter({ hasText: SCRIPT }).click();
  await shows(page, /^1 item in/);
  await button(page, "Table").click();
  await shows(page.getByRole("cell"), SCRIPT);
  await run(page, "error((), string(//*:b))");
  await shows(page.getByRole("alert"), SCRIPT);
  await turnTo(page, "Plan");
  await region(page, "Result").waitFor({ state: "hidden" });
  await shows(page, "Run it, to measure");
  await run(page, `//*:b[. = '${SCRIPT}']`);
  await shows(region(page, "Step 0"), SCRIPT);
  await turnTo(page, "Search");
  await page.getByLabel("Words").fill("script");
  await page.keyboard.press("Enter");
  await button(region(page, "Hits"), SCRIPT).waitFor();
  await turnTo(page, "Cluster");
  await shows(page.getByRole("table", { name: "Shards" }), name);
  assert.equal(await page.locator("main script, main img[src]").count(), 0);
});

test("the theme changes from the keyboard, and is kept", async (t) => {
  const page = await open(t, url);
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await button(page, "Dark").press("Enter");
  await button(page, "Light").waitFor();
  await page.reload();
  await button(page, "Light").waitFor();
  assert.notEqual(await background(), light);
});
