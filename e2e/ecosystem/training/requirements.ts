export const PYTORCH = ["torch==2.16.0", "lightning==2.6.6", "accelerate==1.16.0"];
export const JAX = ["jax==0.10.2"];
