// The entry point of a worker thread. It runs each task that the `WorkerPool` sends, and replies
// with the output or the error.
import { parentPort, workerData } from "node:worker_threads";
import { type KernelModule, adoptKernelModule } from "../kernel/instance.js";
import { type TaskRequest, errorReply, runTask } from "./tasks.js";
import { WorkCursor } from "./work-cursor.js";

adoptKernelModule(workerData as KernelModule);

parentPort?.on("message", ({ name, input, cursor }: TaskRequest) => {
  void runTask(name, input, new WorkCursor(cursor))
    .then((output) => ({ output }), errorReply)
    .then((reply) => parentPort?.postMessage(reply));
});
