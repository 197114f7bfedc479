import js from "@eslint/js";
import globals from "globals";

// Patterns start at the repository's root, where `npm run lint` runs ESLint so that it can reach the wallet page.
export default [
  js.configs.recommended,
  { files: ["tests/**"], languageOptions: { globals: globals.node } },
  { files: ["tests/console/**", "crates/server/console/**"], languageOptions: { globals: globals.browser } },
];
