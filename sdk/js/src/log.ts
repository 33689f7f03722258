import { host } from "./host.ts";

/** Messages for the run's log. */
export const log = {
  debug: (message: string): void => host.log("debug", message),
  info: (message: string): void => host.log("info", message),
  warn: (message: string): void => host.log("warn", message),
  error: (message: string): void => host.log("error", message),
};
