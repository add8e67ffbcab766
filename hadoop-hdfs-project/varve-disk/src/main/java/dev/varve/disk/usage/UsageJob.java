package dev.varve.disk.usage;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import com.google.common.primitives.Longs;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.index.IndexTree;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.FileOps;
import dev.varve.disk.store.SegmentFiles;
import java.io.DataInput;
import java.io.DataOutput;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.URI;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.stream.Collectors;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IntWritable;
import org.apache.hadoop.io.LongWritable;
import org.apache.hadoop.io.SequenceFile;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.io.Writable;
import org.apache.hadoop.mapreduce.Job;
import org.apache.hadoop.mapreduce.Mapper;
import org.apache.hadoop.mapreduce.Reducer;
import org.apache.hadoop.mapreduce.lib.input.NLineInputFormat;
import org.apache.hadoop.mapreduce.lib.output.SequenceFileOutputFormat;

/** The usage count as a MapReduce job: a map task for each range of the disk, summed by segment. */
public final class UsageJob {
  private static final String DISK_KEY = "varve.disk.usage.path";
  private static final String CURRENT_ROOT_KEY = "varve.disk.usage.present";
  private static final String KEPT_ROOTS_KEY = "varve.disk.usage.kept";
  private static final int MIN_TASKS = 4;
  private static final int MAX_TASKS = 256;
  private static final long PAGES_PER_TASK = 1 << 22;
  private static final long CACHE_BYTES = 8 << 20;
  private static final long POLL_MILLIS = 100;

  private UsageJob() {}

  /** Gives the same answer as {@link UsageCounter#count}; progress runs while the job does. */
  public static Map<Integer, Usage> run(DiskDirectory disk, LiveRoots roots, Runnable progress)
      throws IOException {
    Path work = new Path(disk.path(), "usage-" + UUID.randomUUID());
    try (Job job = Job.getInstance(disk.fs().getConf(), "usage of " + disk.path())) {
      Configuration conf = job.getConfiguration();
      // Encoded, because a Configuration would expand ${...} in a path.
      conf.set(DISK_KEY, disk.path().toUri().toASCIIString());
      conf.set(CURRENT_ROOT_KEY, roots.current().toHex());
      conf.set(
          KEPT_ROOTS_KEY,
          roots.kept().stream().map(Pointer::toHex).collect(Collectors.joining(",")));
      job.setJarByClass(UsageJob.class);
      job.setInputFormatClass(NLineInputFormat.class);
      job.setMapperClass(RangeMapper.class);
      job.setReducerClass(SegmentSumReducer.class);
      job.setNumReduceTasks(1);
      job.setOutputKeyClass(IntWritable.class);
      job.setOutputValueClass(UsageWritable.class);
      job.setOutputFormatClass(SequenceFileOutputFormat.class);
      NLineInputFormat.addInputPath(job, writeRanges(disk, new Path(work, "ranges")));
      SequenceFileOutputFormat.setOutputPath(job, new Path(work, "sums"));
      runToCompletion(job, progress);
      return readSums(conf, new Path(work, "sums/part-r-00000"));
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException("Interrupted while counting " + disk.path());
    } catch (ClassNotFoundException e) {
      throw new IOException("MapReduce lacks a class: " + e.getMessage(), e);
    } finally {
      disk.fs().delete(work, true);
    }
  }

  private static void runToCompletion(Job job, Runnable progress)
      throws IOException, InterruptedException, ClassNotFoundException {
    job.submit();
    try {
      while (!job.isComplete()) {
        progress.run();
        Thread.sleep(POLL_MILLIS);
      }
    } finally {
      if (!job.isComplete()) {
        job.killJob();
      }
    }
    if (!job.isSuccessful()) {
      throw new IOException("The job " + job.getJobID() + " failed; its log says why");
    }
  }

  private static Path writeRanges(DiskDirectory disk, Path file) throws IOException {
    long pages = disk.superblock().pages();
    long tasks = Longs.constrainToRange(pages / PAGES_PER_TASK, MIN_TASKS, MAX_TASKS);
    long step = (pages + tasks - 1) / tasks;
    FileOps.useAndClose(
        disk.fs().create(file),
        out -> {
          for (long first = 0; first < pages; first += step) {
            out.write((first + " " + Math.min(first + step, pages) + "\n").getBytes(UTF_8));
          }
        });
    return file;
  }

  private static Map<Integer, Usage> readSums(Configuration conf, Path file) throws IOException {
    Map<Integer, Usage> usage = new HashMap<>();
    try (var in = new SequenceFile.Reader(conf, SequenceFile.Reader.file(file))) {
      IntWritable segment = new IntWritable();
      UsageWritable sum = new UsageWritable();
      while (in.next(segment, sum)) {
        usage.put(segment.get(), sum.usage);
      }
    }
    return usage;
  }

  static final class UsageWritable implements Writable {
    private Usage usage = Usage.NONE;

    static UsageWritable of(Usage usage) {
      UsageWritable writable = new UsageWritable();
      writable.usage = usage;
      return writable;
    }

    @Override
    public void write(DataOutput out) throws IOException {
      out.writeLong(usage.live());
      out.writeLong(usage.kept());
    }

    @Override
    public void readFields(DataInput in) throws IOException {
      usage = new Usage(in.readLong(), in.readLong());
    }
  }

  static final class RangeMapper extends Mapper<LongWritable, Text, IntWritable, UsageWritable> {
    @Override
    protected void map(
        LongWritable position,
        Text line,
        Mapper<LongWritable, Text, IntWritable, UsageWritable>.Context context)
        throws IOException, InterruptedException {
      Configuration conf = context.getConfiguration();
      Path path = new Path(URI.create(conf.get(DISK_KEY)));
      DiskDirectory disk = DiskDirectory.open(path.getFileSystem(conf), path);
      LiveRoots roots =
          new LiveRoots(
              Pointer.fromHex(conf.get(CURRENT_ROOT_KEY)),
              conf.getStringCollection(KEPT_ROOTS_KEY).stream()
                  .map(Pointer::fromHex)
                  .collect(Collectors.toSet()));
      List<Long> range =
          Splitter.on(' ').splitToList(line.toString()).stream().map(Long::valueOf).toList();
      try (SegmentFiles files = new SegmentFiles(disk)) {
        IndexTree tree = new IndexTree(disk.superblock(), files, CACHE_BYTES);
        var usage =
            UsageCounter.countRange(tree, roots, range.get(0), range.get(1), context::progress);
        for (Map.Entry<Integer, Usage> entry : usage.entrySet()) {
          context.write(new IntWritable(entry.getKey()), UsageWritable.of(entry.getValue()));
        }
      }
    }
  }

  static final class SegmentSumReducer
      extends Reducer<IntWritable, UsageWritable, IntWritable, UsageWritable> {
    @Override
    protected void reduce(
        IntWritable segment,
        Iterable<UsageWritable> parts,
        Reducer<IntWritable, UsageWritable, IntWritable, UsageWritable>.Context context)
        throws IOException, InterruptedException {
      Usage sum = Usage.NONE;
      for (UsageWritable part : parts) {
        sum = sum.plus(part.usage);
      }
      context.write(segment, UsageWritable.of(sum));
    }
  }
}
