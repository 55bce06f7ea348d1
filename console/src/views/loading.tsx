// Loading files from the user's computer, one after another so that they keep their order.

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { load } from "../api";
import { counted } from "../format";
import { useTask } from "../hooks";
import { Some } from "../parts/more";
import { Notice } from "../parts/notice";

interface Progress {
  /** Of the files' bytes, from 0 to 1. */
  share: number;
  documents: number;
  problems: string[];
}

async function unpacked(file: File): Promise<Blob> {
  const [first, second] = new Uint8Array(await file.slice(0, 2).arrayBuffer());
  const isGzip = first === 0x1f && second === 0x8b;
  return isGzip ? new Response(file.stream().pipeThrough(new DecompressionStream("gzip"))).blob() : file;
}

async function loadAll(
  files: File[],
  options: Record<string, string>,
  report: (progress: Progress) => void,
): Promise<void> {
  const total = files.reduce((sum, file) => sum + file.size, 0) || 1;
  const progress: Progress = { share: 0, documents: 0, problems: [] };
  for (const file of files.sort((one, other) => (one.name < other.name ? -1 : 1))) {
    const content = await unpacked(file).catch(() => undefined);
    const onSent = (share: number): void =>
      report({ ...progress, share: progress.share + (share * file.size) / total });
    if (content) {
      const loaded = await load(content, { ...options, uri: file.name }, onSent);
      progress.documents += loaded.documents_stored;
      for (const { line, column, cause, warning } of loaded.problems) {
        progress.problems.push(
          `${warning ? "warning" : "error"}: ${file.name}${line ? `:${line}:${column}` : ""}: ${cause}`,
        );
      }
    } else {
      progress.problems.push(
        `error: ${file.name}: it is a folder, or cannot be read or unpacked here; use tamarack load`,
      );
    }
    progress.share += file.size / total;
    report({ ...progress });
  }
}

export function Loading({
  collection,
  onLoaded,
}: {
  collection: string;
  onLoaded: (collection: string) => void;
}): VNode {
  const [[target, setTarget], [split, setSplit]] = [useState<string>(), useState("")];
  const [[progress, setProgress], task] = [useState<Progress>(), useTask()];
  const name = (target ?? collection) || "default";
  const take = (list?: FileList | null): void => {
    const files = [...(list ?? [])];
    if (files.length === 0 || task.isBusy) return;
    task.start(() => loadAll(files, { collection: name, split }, setProgress).finally(() => onLoaded(name)));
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
          Into <input value={target ?? collection} onInput={(event) => setTarget(event.currentTarget.value)} />
        </label>
        <label>
          Split at{" "}
          <input placeholder="element, if any" value={split} onInput={(event) => setSplit(event.currentTarget.value)} />
        </label>
        <input type="file" multiple aria-label="Files" disabled={task.isBusy} onChange={onChosen} />
      </div>
      {task.isBusy && <progress aria-label="Sent" value={progress?.share ?? 0} />}
      {progress && (
        <p role="status">{`${task.isBusy ? "Loading: stored" : "Stored"} ${counted(progress.documents, "document")}.`}</p>
      )}
      <Notice error={task.error} />
      <Some items={progress?.problems ?? []} show={(problem) => <p class="notice bad">{problem}</p>} />
    </section>
  );
}
