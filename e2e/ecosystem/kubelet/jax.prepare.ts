// Runs before the suite enters its network namespace, from which nothing can be fetched.
import { prepareTraining } from "../training/cluster.ts";
import { JAX } from "../training/requirements.ts";

await prepareTraining(JAX);
