package dev.varve.namenode.http.webhdfs;

import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.POST;
import static dev.varve.namenode.http.routing.Route.Method.PUT;

import com.google.common.base.Splitter;
import com.google.common.escape.Escaper;
import com.google.common.net.HostAndPort;
import com.google.common.net.PercentEscaper;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.BlockInspector.DatanodeStatus;
import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.web.WebHdfsFileSystem;
import org.apache.hadoop.hdfs.web.resources.BlockSizeParam;
import org.apache.hadoop.hdfs.web.resources.BufferSizeParam;
import org.apache.hadoop.hdfs.web.resources.CreateFlagParam;
import org.apache.hadoop.hdfs.web.resources.CreateParentParam;
import org.apache.hadoop.hdfs.web.resources.DelegationParam;
import org.apache.hadoop.hdfs.web.resources.DoAsParam;
import org.apache.hadoop.hdfs.web.resources.ExcludeDatanodesParam;
import org.apache.hadoop.hdfs.web.resources.LengthParam;
import org.apache.hadoop.hdfs.web.resources.NamenodeAddressParam;
import org.apache.hadoop.hdfs.web.resources.NoRedirectParam;
import org.apache.hadoop.hdfs.web.resources.OffsetParam;
import org.apache.hadoop.hdfs.web.resources.OverwriteParam;
import org.apache.hadoop.hdfs.web.resources.Param;
import org.apache.hadoop.hdfs.web.resources.PermissionParam;
import org.apache.hadoop.hdfs.web.resources.ReplicationParam;
import org.apache.hadoop.hdfs.web.resources.UnmaskedPermissionParam;
import org.apache.hadoop.hdfs.web.resources.UserParam;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * The operations on a file's bytes. Each redirects the client to a DataNode, which then acts as an
 * HDFS client on its behalf.
 */
final class DataNodeRedirectRoutes {
  private static final Escaper PATH_ESCAPER = new PercentEscaper("-._~/", false);

  private final String authority;
  private final ClientProtocol clientProtocol;
  private final BlockInspector blockInspector;

  DataNodeRedirectRoutes(
      String authority, ClientProtocol clientProtocol, BlockInspector blockInspector) {
    this.authority = authority;
    this.clientProtocol = clientProtocol;
    this.blockInspector = blockInspector;
  }

  List<Route> routes() {
    return List.of(
        GET.op("OPEN", this::open),
        GET.op("GETFILECHECKSUM", request -> redirect(request, chooseReplicaOfLastBlock(request))),
        PUT.op("CREATE", this::create),
        POST.op(
            "APPEND",
            request ->
                redirect(
                    request,
                    chooseReplicaOfLastBlock(request),
                    request.get(BufferSizeParam.class))));
  }

  private Response open(Request request) throws IOException {
    OffsetParam offset = request.get(OffsetParam.class);
    long length = lengthOf(request.path());
    if (length > 0 && offset.getOffset() >= length) {
      throw new IOException(
          "Offset=%d out of the range [0, %d); OPEN, path=%s"
              .formatted(offset.getOffset(), length, request.path()));
    }
    return redirect(
        request,
        length == 0 ? chooseAnyDataNode(request) : chooseReplicaAt(request, offset.getOffset()),
        offset,
        request.get(LengthParam.class),
        request.get(BufferSizeParam.class));
  }

  private Response create(Request request) throws IOException {
    if (!DFSUtilClient.isValidName(request.path())) {
      throw new InvalidPathException(request.path());
    }
    return redirect(
        request,
        chooseAnyDataNode(request),
        request.get(PermissionParam.class),
        request.get(UnmaskedPermissionParam.class),
        request.get(OverwriteParam.class),
        request.get(BufferSizeParam.class),
        request.get(ReplicationParam.class),
        request.get(BlockSizeParam.class),
        request.get(CreateParentParam.class),
        request.get(CreateFlagParam.class));
  }

  private long lengthOf(String path) throws IOException {
    HdfsFileStatus status = clientProtocol.getFileInfo(path);
    if (status == null) {
      throw new FileNotFoundException("File " + path + " not found.");
    }
    return status.getLen();
  }

  private DatanodeInfo chooseReplicaOfLastBlock(Request request) throws IOException {
    long length = lengthOf(request.path());
    return length == 0 ? chooseAnyDataNode(request) : chooseReplicaAt(request, length - 1);
  }

  /**
   * The nearest DataNode with a replica at the offset. The replicas come sorted by their distance
   * from the client.
   */
  private DatanodeInfo chooseReplicaAt(Request request, long offset) throws IOException {
    return clientProtocol.getBlockLocations(request.path(), offset, 1).getLocatedBlocks().stream()
        .flatMap(block -> Stream.<DatanodeInfo>of(block.getLocations()))
        .filter(node -> !node.isDecommissioned())
        .filter(notExcludedBy(request))
        .findFirst()
        .orElseThrow(() -> new IOException("No active and not excluded nodes contain this block"));
  }

  /**
   * A live DataNode, on the client's machine if possible. Stale DataNodes and those that are not in
   * service come last.
   */
  private DatanodeInfo chooseAnyDataNode(Request request) throws IOException {
    String client = Server.getRemoteAddress();
    Predicate<DatanodeInfo> allowed = notExcludedBy(request);
    List<DatanodeStatus> nodes = new ArrayList<>(blockInspector.dataNodes());
    Collections.shuffle(nodes, ThreadLocalRandom.current());
    return nodes.stream()
        .filter(node -> node.live() && allowed.test(node.info()))
        .min(
            Comparator.comparing(
                    (DatanodeStatus node) -> node.stale() || !node.info().isInService())
                .thenComparing(node -> !node.info().getIpAddr().equals(client)))
        .map(DatanodeStatus::info)
        .orElseThrow(
            () ->
                new IOException(
                    "Failed to find datanode: none is live, apart from excludeDatanodes="
                        + request.get(ExcludeDatanodesParam.class).getValue()));
  }

  /**
   * Applies {@code excludedatanodes}, which names each DataNode by its host, alone or with its data
   * port or web port.
   */
  private static Predicate<DatanodeInfo> notExcludedBy(Request request) {
    Set<String> excluded =
        Set.copyOf(
            Splitter.on(',')
                .trimResults()
                .splitToList(request.optional(ExcludeDatanodesParam.NAME).orElse("")));
    return node ->
        Stream.of(node.getHostName(), node.getIpAddr())
            .flatMap(
                host ->
                    Stream.of(
                        host, host + ":" + node.getXferPort(), host + ":" + port(request, node)))
            .noneMatch(excluded::contains);
  }

  private Response redirect(Request request, DatanodeInfo node, Param<?, ?>... parameters)
      throws IOException {
    String location =
        request.scheme()
            + "://"
            + HostAndPort.fromParts(node.getHostName(), port(request, node))
            + WebHdfsFileSystem.PATH_PREFIX
            + PATH_ESCAPER.escape(request.path())
            + "?op="
            + request.op()
            + credentials(request)
            + Param.toSortedString("&", new NamenodeAddressParam(authority))
            + Param.toSortedString("&", parameters);
    return request.flag(NoRedirectParam.NAME)
        ? Response.json("Location", location)
        : Response.redirect(location);
  }

  /**
   * The query parameters that tell the DataNode which user it acts for: a delegation token, or
   * without Kerberos the names that the client gave.
   */
  private String credentials(Request request) throws IOException {
    if (!UserGroupInformation.isSecurityEnabled()) {
      return Param.toSortedString("&", request.get(DoAsParam.class), request.get(UserParam.class));
    }
    String token = request.optional(DelegationParam.NAME).orElse(null);
    if (token == null) {
      token = clientProtocol.getDelegationToken(new Text()).encodeToUrlString();
    }
    return Param.toSortedString("&", new DelegationParam(token));
  }

  private static int port(Request request, DatanodeInfo node) {
    return request.scheme().equals("https") ? node.getInfoSecurePort() : node.getInfoPort();
  }
}
