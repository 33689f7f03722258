// Validates TOML files against a JSON Schema, and prints the faults of each on one line.
const { readFileSync } = require("node:fs");
const Ajv = require("ajv");
const { parse } = require("smol-toml");

const [schema, ...files] = process.argv.slice(2).map((path) => readFileSync(path, "utf8"));
const ajv = new Ajv({ allowUnionTypes: true, validateFormats: false });
const validate = ajv.compile(JSON.parse(schema));
for (const file of files) console.log(validate(parse(file)) ? "valid" : ajv.errorsText(validate.errors));
