// The peer: DuckDB counts the files that hold each event, and writes those at the threshold.
//
//   node duckdb.js SHAPE FOLDER THRESHOLD OUTPUT
import { DuckDBInstance } from "@duckdb/node-api";

const [shape, folder, threshold, output] = process.argv.slice(2);
const files = `'${folder}/*'`;
const noSniffing = "auto_detect = false, header = false, delim = '\t', quote = '', escape = ''";

const SHAPES = {
  ids: { key: "event", from: `read_csv(${files}, ${noSniffing}, columns = {event: 'varchar'})` },
};

const { key, from } = SHAPES[shape];
const connection = await (await DuckDBInstance.create()).connect();
await connection.run(`
  copy (
    select ${key} from ${from}
    group by all
    having bit_count(bit_or(1::ubigint << file_index)) >= ${threshold}
  ) to '${output}' (header false, delimiter '\t')`);
