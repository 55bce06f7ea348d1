// Every number that the page shows is true, and a count that can be chosen leads to so many items.

import assert from "node:assert/strict";
import { test } from "node:test";
import {
  bars,
  button,
  editor,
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

const EMAILS = 240;
const CONVERSIONS = `
[[convert]]
match = "city"
as = "string"
using = "lower-case(.)"

[[convert]]
match = "price"
as = "decimal"
locale = "de"

[[convert]]
match = "sent"
as = "date"
format = "dd.MM.yyyy"
`;

function email(n) {
  return `<email kind="${n % 4 ? "plain" : "urgent"}">
    <to>ann</to><to>${n % 2 ? "ann" : "bob"}</to>${n % 3 ? "" : "<to>cy</to>"}
    <city>${["Rome", "Rome", "ROME", "Oslo"][n % 4]}</city>
    <price>1.${100 + n},50</price>
    <sent>${10 + (n % 19)}.0${1 + (n % 9)}.2021</sent>
    <size>${n % 3 ? n : ["unknown", "NaN"][n % 2]}</size>
    <body>hello</body>
  </email>`;
}

const mail = file("mail.xml", `<all>${Array.from({ length: EMAILS }, (_, n) => email(n)).join("")}</all>`);
const indexes = file("mail.toml", CONVERSIONS);
tamarack("load", SURVEY, "--split", "plot", "--db", "numbers");
tamarack("load", mail, "--split", "email", "--collection", "mail", "--indexes", indexes, "--db", "numbers");
const { url } = await start("serve", "--db", "numbers", "--listen", "0");
const answer = (query) => tamarack("query", query, "--server", url).trim();

/** Each bar's label and figure. */
async function chart(within, name) {
  await bars(within, name).first().waitFor();
  return bars(within, name).evaluateAll((all) =>
    all.map((bar) => [".label", ".figure"].map((part) => bar.querySelector(part).textContent)),
  );
}

/** Runs a query, and shows its result in that form. */
async function show(page, query, form) {
  await Promise.all([page.waitForResponse(/Query$/), run(page, query)]);
  await shows(region(page, "Result"), /^\d+ items? in/);
  await button(region(page, "Result"), form).click();
}

async function explore(page, name) {
  await turnTo(page, "Explore");
  await region(page, "Paths")
    .getByRole("button", { name: new RegExp(`^${name} \\d`) })
    .click();
  await shows(region(page, "Values"), `/email/${name}`);
}

/** Chooses something in Explore that runs a query, and returns there with the number of its items. */
async function itemsOf(page, choice) {
  await Promise.all([page.waitForResponse(/Query$/), choice.click()]);
  const status = await region(page, "Result")
    .getByText(/^\d+ items? in/)
    .textContent();
  await turnTo(page, "Explore");
  return parseInt(status);
}

test("a table keeps nested values apart, and shows attributes of children", async (t) => {
  const page = await open(t, url);
  const cells = () => page.getByRole("cell").allInnerTexts();
  await show(page, "/plot[@id = 'p01']", "Table");
  assert.deepEqual((await cells())[3].split("\n").slice(0, 2), [
    "@species: tamarack, height: 13.4, diameter: 16",
    "@species: tamarack, height: 9.6, diameter: 11",
  ]);
  const children = [
    ["<at x='1' y='2'/>", "@x: 1, @y: 2"],
    ["<h unit='m'>3</h>", "3 (@unit: m)"],
    ["<a><b><c>1</c><c>2</c></b><d/><e>3</e></a>", "b: (c: 1, c: 2), d: , e: 3"],
    ["<p>fire<b>wall</b> 13.4<br/>16 <i>a</i><i>b</i> 10<sup>2</sup></p>", "firewall 13.4 16 a b 10 2"],
  ];
  await show(page, `<r>${children.map(([xml]) => xml).join("")}</r>`, "Table");
  assert.deepEqual(
    await cells(),
    children.map(([, text]) => text),
  );
});

test("a chart takes no amount from nested or repeated values", async (t) => {
  const page = await open(t, url);
  for (const content of ["<tree><h>13.4</h><d>16</d></tree>", "<h>13.4</h><h>16</h>", "<h>1<b>6</b></h>"]) {
    await show(page, `<plot site='bog'>${content}</plot>`, "Table");
    assert.ok(await button(page, "Chart").isDisabled(), content);
  }
  await show(page, "<plot n='2'><tree><h>13.4</h><d>16</d></tree></plot>", "Chart");
  assert.deepEqual(await chart(page, "Counts"), [["h: 13.4, d: 16", "2"]]);
});

test("a chart offers a choice of the amount, and rounds none", async (t) => {
  const page = await open(t, url);
  await show(page, "<y trees='28' year='2022'/>, <y year='2023' trees='31'/>", "Chart");
  assert.deepEqual(await chart(page, "Counts"), [
    ["2022", "28"],
    ["2023", "31"],
  ]);
  await page.getByLabel("Amount").selectOption("@year");
  await shows(page, "2,023");
  assert.deepEqual((await chart(page, "Counts"))[0], ["28", "2,022"]);

  await show(page, "['a', 0.0004], ['b', 4e-9], ['c', 1234.56789], ['d', 9007199254740993]", "Chart");
  const figures = (await chart(page, "Counts")).map(([, figure]) => figure);
  assert.deepEqual(figures, ["0.0004", "4.0E-9", "1,234.56789", "9,007,199,254,740,993"]);
  await show(page, "'red oak: 0.0004'", "Chart");
  assert.deepEqual(await chart(page, "Counts"), [["red oak", "0.0004"]]);
});

test("a bar gives as many items as it counts, above 100 and for a repeated element", async (t) => {
  const page = await open(t, `${url}/#explore?collection=mail`);
  for (const [name, label, count] of [
    ["@kind", "plain", 180],
    ["body", "hello", EMAILS],
    ["to", "ann", 360],
  ]) {
    await explore(page, name);
    assert.deepEqual((await chart(page, "Commonest values"))[0], [label, `${count}`]);
    assert.equal(await itemsOf(page, bars(page, "Commonest values").first()), count);
  }
  assert.equal(await itemsOf(page, button(page, "Query these")), 560);
});

test("the bars of a converted path are true", async (t) => {
  const page = await open(t, `${url}/#explore?collection=mail`);
  await explore(page, "city");
  assert.deepEqual((await chart(page, "Commonest values"))[0], ["Rome", "120"]);
  assert.equal(await itemsOf(page, bars(page, "Commonest values").first()), 120);
  for (const name of ["price", "sent"]) {
    await explore(page, name);
    const counts = (await chart(page, "Histogram")).map(([, figure]) => Number(figure));
    assert.equal(
      counts.reduce((sum, count) => sum + count),
      EMAILS,
    );
    assert.equal(await itemsOf(page, bars(page, "Histogram").nth(1)), counts[1]);
    const [[, commonest]] = await chart(page, "Commonest values");
    assert.equal(await itemsOf(page, bars(page, "Commonest values").first()), Number(commonest));
    assert.equal(await page.getByText("leaves out").count(), 0);
  }
});

test("Explore says what its charts leave out", async (t) => {
  const page = await open(t, `${url}/#explore?collection=mail`);
  await explore(page, "size");
  await shows(page, "The histogram has only the numbers: it leaves out 80 of 240 values.");
  await shows(page, "Other values: 142 of 240.");
  assert.equal(await itemsOf(page, button(page, "Query those")), 80);
});

test("a facet counts hits, so choosing it leaves as many", async (t) => {
  for (const [collection, words, choices] of [
    ["default", "*", [["tree/@species", "tamarack", answer("count(/plot[tree/@species = 'tamarack'])")]]],
    [
      "mail",
      "hello",
      [
        ["to", "ann", EMAILS],
        ["to", "bob", 120],
        ["to", "cy", 40],
        ["city", "Rome", 20],
      ],
    ],
  ]) {
    const page = await open(t, `${url}/#search?collection=${collection}`);
    const bar = (facet, label, count) => button(page.getByRole("group", { name: facet }), `${label} ${count}`);
    await retype(page.getByLabel("Words"), words);
    await page.keyboard.press("Enter");
    for (const [facet, label, count] of choices) {
      await bar(facet, label, count).click();
      await bar(facet, label, count).and(page.locator("[aria-pressed=true]")).waitFor();
      await shows(region(page, "Hits"), new RegExp(`^${count} hits$`));
    }
  }
});

test("variables may have spaces and quotes, and a line that binds nothing is an error", async (t) => {
  const page = await open(t, url);
  const variables = page.getByLabel("Variables");
  await page.getByText("Variables", { exact: true }).click();
  await editor(page).fill("declare variable $s external; '<' || $s || '> ' || count(//tree[@species = $s])");
  await variables.pressSequentially("s = tamarack ");
  await button(page, "Run").click();
  await shows(region(page, "Result"), `<tamarack> ${answer("count(//tree[@species = 'tamarack'])")}`);
  await variables.fill('$s=" a=b "');
  await button(page, "Run").click();
  await shows(region(page, "Result"), "< a=b > 0");

  await variables.fill("\ns tamarack");
  for (const [view, action] of [
    ["Query", "Run"],
    ["Plan", "Explain"],
  ]) {
    await turnTo(page, view);
    await button(page, action).click();
    await shows(page.getByRole("alert"), "Line 2 of Variables is not of the form name = value: s tamarack");
    assert.equal(await region(page, "Result").count(), 0);
  }
});

test("a number or a date for a variable with no type gets a hint", async (t) => {
  const page = await open(t, url);
  const [variables, hint] = [page.getByLabel("Variables"), page.getByRole("note")];
  const body = "count(//tree[height > $h]) || ' trees'";
  await page.getByText("Variables", { exact: true }).click();
  await editor(page).fill(`declare variable $h external; ${body}`);
  await variables.pressSequentially("h=2023-01-01");
  await shows(hint, "declare variable $h as xs:date external;");
  await variables.fill("h='9'");
  await hint.waitFor({ state: "detached" });
  await variables.fill("h=9");
  await shows(hint, "as xs:double");
  await run(page, `${/declare variable .*/.exec(await hint.textContent())[0]} ${body}`);
  await shows(region(page, "Result"), `${answer("count(//tree[height > 9])")} trees`);
  assert.equal(await hint.count(), 0);
});
