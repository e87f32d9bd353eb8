import fc from "fast-check";

// Every run tries the same cases. TEST_SEED tries others, and a failure prints its seed.
fc.configureGlobal({ seed: Number(process.env.TEST_SEED ?? 1) });
