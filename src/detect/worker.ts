// The entry point of a worker thread.
import { parentPort, workerData } from "node:worker_threads";
import { type KernelModule, adoptKernelModule } from "../kernel/instance.js";
import { Shift } from "./shift.js";
import { type Order, reportOfError, runTask } from "./tasks.js";

adoptKernelModule(workerData as KernelModule);

parentPort?.on("message", ({ name, input, shift }: Order) => {
  void runTask(name, input, new Shift(shift))
    .then((output) => ({ output }), reportOfError)
    .then((report) => parentPort?.postMessage(report));
});
