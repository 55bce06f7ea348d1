// A real server, and a real browser. TAMARACK_BINARY and CHROMIUM name them.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { after } from "node:test";
import { chromium } from "playwright-core";

/** Only a test that is going to fail waits this long. */
const PATIENCE_MS = 180_000;
const root = fileURLToPath(new URL("../..", import.meta.url));
const binary = process.env.TAMARACK_BINARY ?? join(root, "target/debug/tamarack");
const environment = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("TAMARACK_")));
const scratch = mkdtempSync(join(tmpdir(), "tamarack-console-"));
const processes = [];
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });

export const SURVEY = join(root, "demo/survey");

after(async () => {
  await browser.close();
  await Promise.all(processes.map(stop));
  rmSync(scratch, { recursive: true });
});

export function file(name, content) {
  writeFileSync(join(scratch, name), content);
  return join(scratch, name);
}

export function tamarack(...words) {
  return execFileSync(binary, words, { cwd: scratch, env: environment, encoding: "utf8", stdio: "pipe" });
}

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

export async function start(...words) {
  const child = spawn(binary, words, { cwd: scratch, env: environment, stdio: ["ignore", "ignore", "pipe"] });
  processes.push(child);
  let log = "";
  child.url = await new Promise((resolve, reject) => {
    child.on("exit", () => reject(new Error(log)));
    child.stderr.on("data", (text) => {
      const url = /Listening on (\S+)\n/.exec((log += text))?.[1];
      if (url) resolve(url);
    });
  });
  return child;
}

export async function stop(child) {
  if (child.kill("SIGKILL")) await once(child, "exit");
}

/** The test fails if the page throws, breaks its security policy, opens an alert, or asks another server. */
export async function open(test, url) {
  const page = await (await browser.newContext()).newPage();
  const faults = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => faults.push(error.message));
  // Chromium itself tries a style attribute when coloured text is typed over, which the editor does not need.
  const isBreach = (text) => /Content.Security.Policy|Trusted/.test(text) && !text.includes("style attributes");
  page.on("console", (line) => isBreach(line.text()) && faults.push(line.text()));
  page.on("request", (sent) => new URL(sent.url()).origin !== new URL(url).origin && faults.push(sent.url()));
  page.on("dialog", (dialog) => (dialog.type() !== "confirm" && faults.push(dialog.message()), dialog.accept()));
  test.after(async () => {
    await page.context().close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

export function button(within, name) {
  return within.getByRole("button", { name, exact: true });
}

export function region(page, name) {
  return page.getByRole("region", { name, exact: true });
}

export function editor(page, name = "Query") {
  return page.getByRole("textbox", { name, exact: true });
}

export function turnTo(page, view) {
  return page.getByRole("link", { name: view, exact: true }).click();
}

export function shows(within, text) {
  return within.getByText(text).filter({ visible: true }).first().waitFor();
}

export async function run(page, query) {
  await editor(page).fill(query);
  await editor(page).press("Control+Enter");
}

export function bars(within, name) {
  return within.getByRole("group", { name, exact: true }).locator("> *");
}

/** Drops files, each a name and a text, on the view Data. */
export async function drop(page, ...files) {
  const dataTransfer = await page.evaluateHandle((files) => {
    const transfer = new window.DataTransfer();
    for (const [name, text] of files) transfer.items.add(new window.File([text], name));
    return transfer;
  }, files);
  await region(page, "Load").dispatchEvent("drop", { dataTransfer });
}

/** Replaces a field's text key by key. */
export async function retype(field, text) {
  await field.press("ControlOrMeta+a");
  await field.press("Backspace");
  await field.pressSequentially(text);
}

export async function eventually(attempt) {
  for (const end = Date.now() + PATIENCE_MS; ; await new Promise((resolve) => setTimeout(resolve, 100))) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}
