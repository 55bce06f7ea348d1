// Counts as bars, each with its label and its figure.

import type { VNode } from "preact";
import { figure, shortened } from "../format";

export interface Bar {
  label: string;
  count: number;
  /** The count as its source wrote it, which may have more digits. */
  written?: string;
  isChosen?: boolean;
  onChoose?: () => void;
}

export function Chart({ bars, label }: { bars: Bar[]; label: string }): VNode {
  const most = Math.max(Number.MIN_VALUE, ...bars.map((bar) => bar.count));
  const row = ({ label, count, written, isChosen, onChoose }: Bar): VNode => {
    const content = (
      <>
        <span class="label" title={shortened(label, 1000)}>
          {label.trim() ? shortened(label, 200) : <i>{label ? "blank" : "empty"}</i>}
        </span>
        <span class="figure">{figure(written ?? count)}</span>
        <span class="bar" style={{ width: `${(100 * count) / most}%` }} />
      </>
    );
    return onChoose ? (
      <button key={label} type="button" aria-pressed={isChosen} onClick={onChoose}>
        {content}
      </button>
    ) : (
      <div>{content}</div>
    );
  };
  return (
    <div class="chart" role="group" aria-label={label}>
      {bars.map(row)}
    </div>
  );
}
