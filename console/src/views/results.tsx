// A query's result, a page at a time.

import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { counted, duration } from "../format";
import { useTask } from "../hooks";
import type { QueryRequest, QueryStats } from "../messages";
import { Chart } from "../parts/chart";
import { LongText, Some } from "../parts/more";
import { Notice } from "../parts/notice";
import { Pager } from "../parts/pager";
import { Table } from "../parts/table";
import { Xml } from "../parts/xml";
import { columnsOf, type Field, rowOf } from "../rows";
import { type Series, seriesOf } from "../series";
import { batches, isMarkup, type Value } from "../values";

export interface Result {
  request: QueryRequest;
  started: number;
  values: Value[];
  elapsed: number;
  /** Set once it is whole. */
  stats?: QueryStats;
  /** Whether it was stopped for its size. */
  isCut: boolean;
}

const PER_PAGE = 100;
const MOST_COLUMNS = 60;

function status({ values, stats, elapsed, isCut }: Result, isBusy: boolean): string {
  const items = counted(values.length, "item");
  if (stats) return `${items} in ${duration(elapsed)}, ${counted(stats.documents_read, "document")} read`;
  if (isCut) return `Only the first ${items}: the rest is too much for this page. Download gives all.`;
  return isBusy ? `Running: ${items} so far` : `Incomplete: it ended after ${items}`;
}

/** A result that is not whole is asked for again. */
async function download(result: Result, signal: AbortSignal): Promise<void> {
  const parts = [];
  for await (const { values } of result.stats ? [result] : batches(result.request, signal)) {
    parts.push(new Blob(values.length ? [values.map((value) => value.text).join("\n"), "\n"] : []));
  }
  const href = URL.createObjectURL(new Blob(parts, { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: "result.txt" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function Items({ values, first }: { values: Value[]; first: number }): VNode {
  const item = (value: Value, index: number): VNode => (
    <li key={first + index} title={value.type} data-number={first + index + 1}>
      {isMarkup(value) ? (
        <Xml text={value.text} levels={values.length > 20 ? 1 : 3} />
      ) : (
        <div>
          <LongText text={value.text} />
        </div>
      )}
    </li>
  );
  return <ol class="items">{values.map(item)}</ol>;
}

function Rows({ values }: { values: Value[] }): VNode {
  const rows = values.map(rowOf);
  const all = columnsOf(rows);
  const columns = all.slice(0, MOST_COLUMNS);
  const field = ({ text }: Field): VNode => (
    <div class="field">
      <LongText text={text} />
    </div>
  );
  const cells = rows.map((row) => columns.map((name) => <Some items={row.get(name) ?? []} show={field} />));
  return (
    <>
      {all.length > MOST_COLUMNS && (
        <p class="quiet">{`The first ${MOST_COLUMNS} of ${counted(all.length, "column")}.`}</p>
      )}
      <Table label="Rows" columns={columns} rows={cells} />
    </>
  );
}

function Amounts({ series }: { series: Series[] }): VNode {
  const [chosen, setChosen] = useState<string>();
  const shown = series.find(({ name }) => name === chosen) ?? series[0];
  return (
    <>
      {shown?.name && (
        <label>
          Amount{" "}
          <select
            value={shown.name}
            disabled={series.length < 2}
            onChange={(event) => setChosen(event.currentTarget.value)}
          >
            {series.map(({ name }) => (
              <option key={name} value={name}>
                {name}
              </option>
            ))}
          </select>
        </label>
      )}
      <Chart label="Counts" bars={shown?.bars ?? []} />
    </>
  );
}

export function Results({ result, isBusy }: { result: Result; isBusy: boolean }): VNode {
  const [[page, setPage], [chosen, setForm], saving] = [useState(0), useState("Items"), useTask()];
  const [first, end] = [page * PER_PAGE, Math.min(result.values.length, (page + 1) * PER_PAGE)];
  const values = useMemo(() => result.values.slice(first, end), [first, end]);
  const series = useMemo(() => seriesOf(values), [values]);
  const form = chosen === "Chart" && series.length === 0 ? "Items" : chosen;
  const choice = (name: string): VNode => (
    <button
      type="button"
      aria-pressed={form === name}
      disabled={name === "Chart" && series.length === 0}
      onClick={() => setForm(name)}
    >
      {name}
    </button>
  );
  return (
    <section class="panel" aria-label="Result">
      <div class="row">
        <span class="wide" role="status">
          {status(result, isBusy)}
        </span>
        <Pager page={page} perPage={PER_PAGE} total={result.values.length} onTurn={setPage} />
        <span class="choices">{["Items", "Table", "Chart"].map(choice)}</span>
        <button
          type="button"
          disabled={saving.isBusy}
          onClick={() => saving.start((signal) => download(result, signal))}
        >
          Download
        </button>
      </div>
      <Notice error={saving.error} />
      {form === "Items" && <Items values={values} first={first} />}
      {form === "Table" && <Rows values={values} />}
      {form === "Chart" && <Amounts series={series} />}
    </section>
  );
}
