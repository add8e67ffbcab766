package dev.varve.namenode.http.webhdfs;

import static com.google.common.base.Preconditions.checkArgument;
import static dev.varve.namenode.http.routing.Route.Method.DELETE;
import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.POST;
import static dev.varve.namenode.http.routing.Route.Method.PUT;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.apache.hadoop.hdfs.web.JsonUtil.toJsonString;

import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.Writer;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsCreateModes;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.web.resources.ConcatSourcesParam;
import org.apache.hadoop.hdfs.web.resources.CreateParentParam;
import org.apache.hadoop.hdfs.web.resources.DestinationParam;
import org.apache.hadoop.hdfs.web.resources.FsActionParam;
import org.apache.hadoop.hdfs.web.resources.LengthParam;
import org.apache.hadoop.hdfs.web.resources.NewLengthParam;
import org.apache.hadoop.hdfs.web.resources.OffsetParam;
import org.apache.hadoop.hdfs.web.resources.PermissionParam;
import org.apache.hadoop.hdfs.web.resources.RecursiveParam;
import org.apache.hadoop.hdfs.web.resources.RenameOptionSetParam;
import org.apache.hadoop.hdfs.web.resources.StartAfterParam;
import org.apache.hadoop.hdfs.web.resources.UnmaskedPermissionParam;
import org.jspecify.annotations.Nullable;

/** The operations that stat, list, create, rename, truncate and delete files and directories. */
final class NamespaceRoutes {
  private final ClientProtocol clientProtocol;

  NamespaceRoutes(ClientProtocol clientProtocol) {
    this.clientProtocol = clientProtocol;
  }

  List<Route> routes() {
    return List.of(
        GET.op(
            "GETFILESTATUS",
            request -> status(request, clientProtocol.getFileInfo(request.path()))),
        GET.op(
            "GETFILELINKSTATUS",
            request -> status(request, clientProtocol.getFileLinkInfo(request.path()))),
        GET.op(
            "GETLINKTARGET",
            request -> Response.json("Path", clientProtocol.getLinkTarget(request.path()))),
        GET.op(
            "LISTSTATUS",
            request -> Response.streamed(Response.JSON, out -> listAll(request, out))),
        GET.op("LISTSTATUS_BATCH", this::listBatch),
        GET.op(
            "GETCONTENTSUMMARY",
            request ->
                Response.json(toJsonString(clientProtocol.getContentSummary(request.path())))),
        GET.op("GET_BLOCK_LOCATIONS", request -> Response.json(toJsonString(locate(request)))),
        GET.op(
            "GETFILEBLOCKLOCATIONS",
            request ->
                Response.json(
                    toJsonString(DFSUtilClient.locatedBlocks2Locations(locate(request))))),
        GET.action("CHECKACCESS", this::checkAccess),
        PUT.op("MKDIRS", this::mkdirs),
        PUT.action("CREATESYMLINK", this::createSymlink),
        PUT.op("RENAME", this::rename),
        POST.action(
            "CONCAT",
            request ->
                clientProtocol.concat(
                    request.path(), request.required(ConcatSourcesParam.class).getAbsolutePaths())),
        POST.op("TRUNCATE", this::truncate),
        DELETE.op(
            "DELETE",
            request ->
                Response.json(
                    "boolean",
                    clientProtocol.delete(request.path(), request.flag(RecursiveParam.NAME)))));
  }

  private static Response status(Request request, @Nullable HdfsFileStatus status)
      throws FileNotFoundException {
    if (status == null) {
      throw new FileNotFoundException("File does not exist: " + request.path());
    }
    return Response.json(toJsonString(status, true));
  }

  private void listAll(Request request, Writer out) throws IOException {
    out.write("{\"FileStatuses\":{\"FileStatus\":[");
    String separator = "\n";
    byte[] after = HdfsFileStatus.EMPTY_NAME;
    DirectoryListing page;
    do {
      page = page(request.path(), after);
      for (HdfsFileStatus entry : page.getPartialListing()) {
        out.write(separator + toJsonString(entry, false));
        separator = ",\n";
      }
      after = page.getLastName();
    } while (page.hasMore());
    out.write("\n]}}\n");
  }

  private Response listBatch(Request request) throws IOException {
    byte[] after = request.optional(StartAfterParam.NAME).orElse("").getBytes(UTF_8);
    return Response.json(toJsonString(page(request.path(), after)));
  }

  private DirectoryListing page(String path, byte[] after) throws IOException {
    DirectoryListing page = clientProtocol.getListing(path, after, false);
    if (page == null) {
      throw new FileNotFoundException("File " + path + " does not exist.");
    }
    return page;
  }

  private LocatedBlocks locate(Request request) throws IOException {
    return clientProtocol.getBlockLocations(
        request.path(),
        request.get(OffsetParam.class).getOffset(),
        requireNonNullElse(request.get(LengthParam.class).getValue(), Long.MAX_VALUE));
  }

  private void checkAccess(Request request) throws IOException {
    String symbols = request.required(FsActionParam.class).getValue();
    FsAction access = FsAction.getFsAction(symbols);
    checkArgument(access != null, "fsaction must be like r-x, not %s", symbols);
    clientProtocol.checkAccess(request.path(), access);
  }

  private Response mkdirs(Request request) throws IOException {
    FsPermission mode = request.get(PermissionParam.class).getDirFsPermission();
    UnmaskedPermissionParam unmasked = request.get(UnmaskedPermissionParam.class);
    if (unmasked.getValue() != null) {
      mode = FsCreateModes.create(mode, unmasked.getDirFsPermission());
    }
    return Response.json("boolean", clientProtocol.mkdirs(request.path(), mode, true));
  }

  private void createSymlink(Request request) throws IOException {
    clientProtocol.createSymlink(
        request.required(DestinationParam.class).getValue(),
        request.path(),
        PermissionParam.getDefaultSymLinkFsPermission(),
        request.get(CreateParentParam.class).getValue());
  }

  private Response rename(Request request) throws IOException {
    String destination = request.required(DestinationParam.class).getValue();
    Set<Options.Rename> options = request.get(RenameOptionSetParam.class).getValue();
    if (options.isEmpty()) {
      return Response.json("boolean", clientProtocol.rename(request.path(), destination));
    }
    clientProtocol.rename2(request.path(), destination, options.toArray(Options.Rename[]::new));
    return Response.empty();
  }

  private Response truncate(Request request) throws IOException {
    long length = request.required(NewLengthParam.class).getValue();
    return Response.json(
        "boolean", clientProtocol.truncate(request.path(), length, "WebHDFS_" + UUID.randomUUID()));
  }
}
