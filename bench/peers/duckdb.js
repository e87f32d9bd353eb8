// The peer: DuckDB counts the files that hold each event, and writes those at the threshold.
//
//   node duckdb.js SHAPE FOLDER THRESHOLD OUTPUT
import { DuckDBInstance } from "@duckdb/node-api";

const [shape, folder, threshold, output] = process.argv.slice(2);
const files = `'${folder}/*'`;
const csv = (delimiter, types, more = "") => {
  const columns = types.map((type, i) => `c${i}: '${type}'`).join(", ");
  const options = `auto_detect = false, header = false, delim = '${delimiter}', columns = {${columns}}`;
  return `read_csv(${files}, ${options}, ${more || "quote = '', escape = ''"})`;
};
const text = (count) => Array(count).fill("varchar");

const SHAPES = {
  ids: { key: "c0", from: csv("\t", text(1)) },
  zeek: {
    key: "c2, c5",
    from: csv("\t", text(13).with(5, "usmallint"), "quote = '', escape = '', skip = 7"),
  },
  access: { key: "c0", from: csv(" ", text(10), `quote = '"', escape = '"'`) },
  eve: {
    key: "src_ip, dest_port",
    from: `read_json(${files}, format = 'newline_delimited', columns = {src_ip: 'varchar', dest_port: 'usmallint'})`,
  },
};

const { key, from } = SHAPES[shape];
const connection = await (await DuckDBInstance.create()).connect();
await connection.run(`
  copy (
    select ${key} from ${from}
    group by all
    having bit_count(bit_or(1::ubigint << file_index)) >= ${threshold}
  ) to '${output}' (header false, delimiter '\t')`);
