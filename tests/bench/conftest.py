from support.bench_command import bench, collection

__all__ = ["bench", "collection"]
