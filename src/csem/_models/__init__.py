"""Item response models, below every analysis that fits or uses one."""
