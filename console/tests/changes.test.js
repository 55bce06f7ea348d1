// Loads, specifications and cancellations change what the user chose, and nothing else.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  button,
  drop,
  editor,
  file,
  open,
  region,
  retype,
  run,
  shows,
  start,
  stop,
  tamarack,
  turnTo,
} from "./harness.js";

const KEY = "[[field]]\nname = 'id'\non = 'a'\nparts = ['@id']\nunique = true\n";
const LIMIT = "[limits]\nword-min = 2";

tamarack("load", file("first.xml", "<a id='1'>default</a>"), "--shards", "1", "--db", "changes");
const { url } = await start("serve", "--db", "changes", "--listen", "0");
const within = (collection, ...words) => tamarack(...words, "--collection", collection, "--server", url).trim();
const texts = (collection) => within(collection, "query", "string-join(/*, ' ')");
const menu = (page) => page.getByLabel("Collection", { exact: true });
const into = (page) => page.getByLabel("Into");

/** Opens Data on a new collection with one document, whose text is the collection's name. */
function openCollection(t, name, ...files) {
  within(name, "load", file("first.xml", `<a id='1'>${name}</a>`), ...files, "--shards", "1");
  return open(t, `${url}/#data?collection=${name}`);
}

/** Holds back the page's loads until the function that it gives is called. */
async function holdLoads(page) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  await page.route(/\/api\/v1\/Load\?/, (route) => released.then(() => route.continue()));
  return release;
}

for (const [how, choose] of [
  ["chosen", (page) => menu(page).selectOption("bog")],
  ["the only one", undefined],
]) {
  test(`a collection that is ${how} stays so while the server stops and returns`, async (t) => {
    const [db, names] = [`outage, ${how}`, choose ? ["default", "bog"] : ["bog"]];
    for (const name of names) {
      tamarack("load", file("a.xml", `<a>old ${name}</a>`), "--collection", name, "--shards", "1", "--db", db);
    }
    const server = await start("serve", "--db", db, "--listen", "0");
    const page = await open(t, `${server.url}/#data`);
    await choose?.(page);
    await page.locator("[aria-label='Index specification'][aria-busy=false]").waitFor();
    await retype(editor(page, "Specification"), "# unfinished");

    await stop(server);
    await drop(page, ["a.xml", "<a>new</a>"], ["b.xml", "<a>more</a>"]);
    await shows(region(page, "Load"), "a.xml: its load did not finish");
    await shows(region(page, "Load"), "b.xml: not sent");
    await button(page, "Try again").waitFor();
    assert.deepEqual([await menu(page).inputValue(), await into(page).inputValue()], ["bog", "bog"]);
    assert.equal(await page.getByText("0 documents").count(), 0);

    await start("serve", "--db", db, "--listen", new URL(server.url).port);
    await drop(page, ["a.xml", "<a>new</a>"]);
    await shows(page, "Stored 1 document in bog.");
    await shows(editor(page, "Specification"), "# unfinished");
    await turnTo(page, "Query");
    await run(page, "'it is ' || /a");
    await shows(region(page, "Result"), "it is new");
    const stored = names.map((name) => tamarack("query", "string(/a)", "--collection", name, "--server", server.url));
    assert.deepEqual(stored, choose ? ["old default\n", "new\n"] : ["new\n"]);
  });
}

test("a tab keeps its collection, though that is deleted and another tab chooses another", async (t) => {
  const page = await openCollection(t, "fen");
  await button(page, "first.xml").waitFor();
  await page.request.post(`${url}/api/v1/DeleteCollection`, { data: { collection: "fen" } });
  const other = await page.context().newPage();
  await other.goto(url);
  await menu(other).selectOption("default");
  await turnTo(page, "Query");
  await page.reload();
  await shows(page, "There is no collection named fen.");
  await shows(page, "--collection=fen");
  assert.equal(await menu(page).inputValue(), "fen");
});

test("Into follows the menu after it has been typed in", async (t) => {
  const page = await openCollection(t, "moor");
  await retype(into(page), "heath");
  await drop(page, ["a.xml", "<a>typed</a>"]);
  await shows(page, "Stored 1 document in heath.");
  assert.equal(await menu(page).inputValue(), "heath");

  await retype(into(page), "abandoned");
  await menu(page).selectOption("moor");
  await button(page, "first.xml").waitFor();
  assert.equal(await into(page).inputValue(), "moor");
  await drop(page, ["a.xml", "<a>chosen</a>"]);
  await shows(page, "Stored 1 document in moor.");

  await retype(into(page), "");
  await drop(page, ["b.xml", "<a>blank</a>"]);
  await button(page, "b.xml").waitFor();
  assert.deepEqual(["heath", "moor", "default"].map(texts), ["typed", "moor chosen blank", "default"]);
});

test("files dropped during a load are queued, each for the collection shown then", async (t) => {
  within("carr", "load", file("first.xml", "<a>carr</a>"), "--shards", "1");
  const page = await openCollection(t, "mire");
  const release = await holdLoads(page);
  await drop(page, ["b.xml", "<a>one</a>"]);
  await drop(page, ["a.xml", "<a>two</a>"]);
  await menu(page).selectOption("carr");
  await page.getByLabel("Files").setInputFiles(file("a.xml", "<a>three</a>"));
  await shows(page, "Loading, with 2 more files queued.");
  await menu(page).selectOption("default");
  release();
  await shows(page, /^Stored 2 documents in mire and 1 document in carr\.$/);
  assert.deepEqual(["mire", "carr", "default"].map(texts), ["mire one two", "carr three", "default"]);
  assert.equal(await menu(page).inputValue(), "default");
});

test("of two files with one name the second is refused, in one drop or in two", async (t) => {
  const page = await openCollection(t, "marsh");
  const release = await holdLoads(page);
  await drop(page, ["same.xml", "<a>one</a>"], ["same.xml", "<a>second</a>"]);
  await drop(page, ["same.xml", "<a>the third</a>"]);
  release();
  await shows(page, /^Stored 1 document in marsh\.$/);
  await shows(page, "same.xml: two files have this name. The first (10 bytes) is stored, and the second (13 bytes)");
  await shows(page, "the second (16 bytes) is not");
  assert.equal(texts("marsh"), "marsh one");
});

test("a load says how many earlier documents it has replaced", async (t) => {
  const page = await open(t, `${url}/#data`);
  const records = (count) => `<all>${"<a>x</a>".repeat(count)}</all>`;
  await retype(into(page), "swamp");
  await retype(page.getByLabel("Split at"), "a");
  await drop(page, ["r é#.xml", records(6)], ["r é#.xml.old", records(2)]);
  await shows(page, /^Stored 8 documents in swamp\.$/);
  assert.equal(await region(page, "Load").locator(".notice").count(), 0);
  for (const [split, xml, note, left] of [
    ["a", records(2).replace("</all>", "<a></b>"), "stored 2 documents before the error; of its 6 earlier", 8],
    ["a", records(1), "replaced its 6 earlier documents with 1 document", 3],
    ["", records(4), "replaced its 1 earlier document with 1 document", 3],
    ["a", records(4), "replaced its 1 earlier document with 4 documents", 6],
  ]) {
    await retype(page.getByLabel("Split at"), split);
    await drop(page, ["r é#.xml", xml]);
    await shows(page, `warning: r é#.xml: ${note}`);
    await page.getByRole("progressbar").waitFor({ state: "detached" });
    assert.equal(within("swamp", "query", "count(collection())"), `${left}`);
  }
});

test("Apply does not replace a specification that has changed, until the user has seen it and says so", async (t) => {
  const page = await openCollection(t, "keyed");
  const [text, newer] = [editor(page, "Specification"), region(page, "Newer specification")];
  const inForce = () => within("keyed", "index", "show");
  await page.locator("[aria-label='Index specification'][aria-busy=false]").waitFor();
  await text.fill(LIMIT);
  within("keyed", "index", "apply", file("key.toml", KEY));
  // A load makes the page fetch the specification again, which must not count as the user's having seen it.
  await drop(page, ["b.xml", "<a id='2'/>"]);
  await button(page, "b.xml").waitFor();
  await button(page, "Apply").click();
  await shows(newer.getByRole("alert"), "has changed");
  await shows(newer, "unique = true");
  await shows(text, "word-min");
  assert.equal(inForce(), KEY.trim());

  within("keyed", "index", "apply", file("key.toml", `# newest\n${KEY}`));
  await button(newer, "Replace it with my text").click();
  await shows(newer, "# newest");
  await button(newer, "Replace it with my text").click();
  await shows(page, "It is in force.");
  assert.equal(inForce(), LIMIT);

  within("keyed", "index", "apply", file("key.toml", KEY));
  await text.press("Control+Enter");
  await button(newer, "Discard my text").click();
  await shows(text, "unique = true");
  await text.press("Control+End");
  await text.pressSequentially("# mine");
  await button(page, "Apply").click();
  await shows(page, "It is in force.");
  assert.equal(inForce(), `${KEY}# mine`);
});

test("a specification that the documents break is reported as that, and not as changed", async (t) => {
  const page = await openCollection(t, "repeats", file("second.xml", "<a id='1'/>"));
  await editor(page, "Specification").fill(KEY);
  await button(page, "Apply").click();
  await shows(page.getByRole("alert"), "second.xml");
  assert.equal(await region(page, "Newer specification").count(), 0);
});

for (const [how, aim, fire] of [
  ["the keyboard", (cancel) => cancel.focus(), (page) => page.keyboard.press("Enter")],
  ["the mouse", (cancel) => cancel.hover(), (page) => page.mouse.down().then(() => page.mouse.up())],
]) {
  test(`Cancel ends the query chosen with ${how}, though one above it has ended`, async (t) => {
    const page = await open(t, `${url}/#cluster`);
    // In a page that is scrolled to its end, the rows below a removed one would stay in place by themselves.
    await page.setViewportSize({ width: 1280, height: 2000 });
    const cancel = (name) => button(page.getByRole("row", { name }), "Cancel");
    const ended = (name) => cancel(name).and(page.locator(":enabled")).waitFor({ state: "detached" });
    const clients = [];
    t.after(() => clients.forEach(({ leaving }) => leaving.abort()));
    for (const name of ["alder", "birch", "cedar"]) {
      // A result that nobody reads keeps its query running at no cost.
      const leaving = new AbortController();
      const body = JSON.stringify({ text: `(1 to 1000000000000) ! '${name} by ${how}'` });
      const response = await fetch(`${url}/api/v1/Query`, { method: "POST", body, signal: leaving.signal });
      clients.push({ leaving, response });
    }
    await shows(page, "This is a single server");
    await page.getByRole("table", { name: "Shards" }).waitFor();
    await cancel(`cedar by ${how}`).waitFor();
    await aim(cancel(`birch by ${how}`));
    clients[0].leaving.abort();
    await ended(`alder by ${how}`);
    const [request] = await Promise.all([page.waitForRequest(/CancelQuery$/), fire(page)]);
    assert.ok((await request.response()).ok());
    await ended(`birch by ${how}`);
    assert.match(tamarack("queries", "--json", "--server", url), new RegExp(`cedar by ${how}`));
  });
}
