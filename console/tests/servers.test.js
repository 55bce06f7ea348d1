// Servers that want a token, are empty, go away, or are a cluster.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  button,
  eventually,
  file,
  freePort,
  open,
  run,
  shows,
  start,
  stop,
  SURVEY,
  tamarack,
  turnTo,
} from "./harness.js";

test("it asks for a token until it has a known one, and tells what that may not do", async (t) => {
  tamarack("load", SURVEY, "--split", "plot", "--db", "guarded");
  const tokens = file("tokens", "read r-secret\n");
  const { url } = await start("serve", "--db", "guarded", "--listen", "0", "--token-file", tokens);
  const page = await open(t, url);
  for (const [prompt, token] of [
    ["needs a token", "wrong"],
    ["does not know that token", "r-secret"],
  ]) {
    await shows(page.getByRole("dialog"), prompt);
    await page.getByLabel("Your token").fill(token);
    await page.keyboard.press("Enter");
  }
  await page.getByRole("dialog").waitFor({ state: "detached" });
  await run(page, "count(/plot) || ' plots'");
  await shows(page, "24 plots");
  await turnTo(page, "Data");
  await button(page, "cedar-fen.xml#1").click();
  await button(page, "Delete").click();
  await shows(page.getByRole("alert"), "this needs the role write");
  assert.ok(!page.url().includes("secret"));
});

test("it says what to do when there is nothing, and when the server has gone", async (t) => {
  const server = await start("serve", "--db", "empty", "--listen", "0");
  const page = await open(t, server.url);
  await shows(page, `tamarack load FOLDER --server ${server.url}`);
  await stop(server);
  await run(page, "1");
  await shows(page.getByRole("alert"), "The server does not answer");
});

test("it shows a cluster's members and leaders, and a node that goes away", async (t) => {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  await start("coordinator", "--db", "coordinator", "--listen", `${port}`, "--peers", url);
  const node = await start("node", "--db", "node", "--listen", "0", "--join", url, "--zone", "east");
  for (const name of ["second", "third"]) await start("node", "--db", name, "--listen", "0", "--join", url);
  await eventually(() => tamarack("load", SURVEY, "--shards", "1", "--replicas", "3", "--server", url));
  const page = await open(t, `${url}/#cluster`);
  const member = page.getByRole("row", { name: "east" });
  const shards = page.getByRole("table", { name: "Shards" });
  await shows(member, /^leads \d of 1 replica$/);
  await shows(shards, /: leader$/);
  await shows(shards, "healthy");
  await stop(node);
  await shows(member, /^away for/);
  await shows(shards, "short of a replica");
});
