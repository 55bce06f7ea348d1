import type { VNode } from "preact";
import { figure } from "../format";

interface Props {
  /** From 0. */
  page: number;
  perPage: number;
  total: number;
  onTurn: (page: number) => void;
}

export function Pager({ page, perPage, total, onTurn }: Props): VNode | null {
  const last = Math.ceil(total / perPage) - 1;
  const button = (label: string, sign: string, to: number): VNode => (
    <button type="button" aria-label={label} disabled={to < 0 || to > last || to === page} onClick={() => onTurn(to)}>
      {sign}
    </button>
  );
  if (last < 1) return null;
  return (
    <span class="pager">
      {button("First page", "«", 0)}
      {button("Previous page", "‹", page - 1)}
      <span>{`${figure(page * perPage + 1)}–${figure(Math.min(total, (page + 1) * perPage))} of ${figure(total)}`}</span>
      {button("Next page", "›", page + 1)}
      {button("Last page", "»", last)}
    </span>
  );
}
