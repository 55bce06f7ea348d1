// Where files are dropped, and the report of their load.

import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { counted } from "../format";
import { LoadQueue, type Report } from "../loads";
import { Some } from "../parts/more";
import { Notice } from "../parts/notice";
import type { Workspace } from "../workspace";

function status({ isBusy, stored, waiting }: Report): string {
  const counts = [...stored].map(([collection, documents]) => `${counted(documents, "document")} in ${collection}`);
  const sentences = [
    isBusy && (waiting ? `Loading, with ${counted(waiting, "more file")} queued.` : "Loading."),
    counts.length > 0 && `Stored ${counts.join(" and ")}${isBusy ? " so far" : ""}.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

function Outcome({ report }: { report: Report }): VNode {
  return (
    <>
      {report.isBusy && <progress aria-label="Sent" value={report.share} />}
      {status(report) && <p role="status">{status(report)}</p>}
      <Notice error={report.error} />
      <Some
        items={report.notes}
        show={({ text, isError }) => <p class={isError ? "notice bad" : "notice"}>{text}</p>}
      />
    </>
  );
}

export function Loading({ collection, chooseCollection, refresh }: Workspace): VNode {
  const [[typed, setTyped], [split, setSplit]] = [useState<string>(), useState("")];
  const [[report, setReport], queue] = [useState<Report>(), useRef<LoadQueue>()];
  useLayoutEffect(() => setTyped(undefined), [collection]);
  const take = (list?: FileList | null): void => {
    const files = [...(list ?? [])];
    if (files.length === 0) return;
    const target = typed?.trim() || collection;
    // The menu turns now, as at the load's end that would undo a choice made meanwhile.
    chooseCollection(target);
    setTyped(undefined);
    if (!queue.current?.isBusy) queue.current = new LoadQueue(setReport, refresh);
    queue.current.add({ files, collection: target, split });
  };
  const onDrop = (event: DragEvent): void => {
    event.preventDefault();
    take(event.dataTransfer?.files);
  };
  const onChosen = ({ currentTarget: input }: { currentTarget: HTMLInputElement }): void => {
    take(input.files);
    input.value = "";
  };
  return (
    <section class="panel drop" aria-label="Load" onDragOver={(event) => event.preventDefault()} onDrop={onDrop}>
      <h2>Drop XML files here</h2>
      <div class="row">
        <label>
          Into{" "}
          <input
            placeholder={collection}
            value={typed ?? collection}
            onInput={(event) => setTyped(event.currentTarget.value)}
          />
        </label>
        <label>
          Split at{" "}
          <input placeholder="element, if any" value={split} onInput={(event) => setSplit(event.currentTarget.value)} />
        </label>
        <input type="file" multiple aria-label="Files" onChange={onChosen} />
      </div>
      {report && <Outcome report={report} />}
    </section>
  );
}
