import type { ComponentChildren, VNode } from "preact";
import { figure } from "../format";

interface Props {
  label: string;
  columns: string[];
  rows: ComponentChildren[][];
  /** One for each row. Rows with controls need them, so that the focus stays with its row when others come and go. */
  keys?: string[];
}

/** A column of numbers is set flush right. */
export function Table({ label, columns, rows, keys }: Props): VNode {
  const kind = (column: number): string => (typeof rows[0]?.[column] === "number" ? "figure" : "");
  const cell = (content: ComponentChildren, column: number): VNode => (
    <td class={kind(column)}>{typeof content === "number" ? figure(content) : content}</td>
  );
  return (
    <div class="scroller" tabIndex={0}>
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map((name, column) => (
              <th class={kind(column)}>{name}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={keys?.[index]}>{row.map(cell)}</tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
