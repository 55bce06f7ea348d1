// Light or dark: as the system has it, until the user chooses.

import type { VNode } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";

export function ThemeButton(): VNode {
  const [chosen, setChosen] = useState(localStorage.getItem("theme"));
  const isDark = chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  useLayoutEffect(() => void (document.documentElement.style.colorScheme = chosen ?? ""), [chosen]);
  const other = isDark ? "light" : "dark";
  const turn = (): void => {
    localStorage.setItem("theme", other);
    setChosen(other);
  };
  return (
    <button type="button" onClick={turn}>
      {isDark ? "Light" : "Dark"}
    </button>
  );
}
