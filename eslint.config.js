import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

export default defineConfig(
  { ignores: ["dist/"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["src/**/*.ts", "web/**/*.{ts,tsx}"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreArrowShorthand: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "no-restricted-syntax": [
        "error",
        {
          selector: "ImportDeclaration[source.value='zod'] > ImportSpecifier",
          message: "Write `import * as z`, so that the monitor's bundle can leave out most of zod.",
        },
      ],
    },
  },
  { files: ["test/**/*.ts", "assembly/**/*.ts"], extends: [typescript.configs.recommended] },
  {
    // AssemblyScript's literals are exact to 64 bits, and it wants every variable initialized.
    files: ["assembly/**/*.ts"],
    rules: { "no-loss-of-precision": "off", "no-useless-assignment": "off" },
  },
  // Looking for control characters is much of what a reader of strangers' text does.
  { rules: { "no-control-regex": "off" } },
);
